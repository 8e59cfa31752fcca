"""Rearranging arrays that are not read yet."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from usct_mpi.core.deferred import Deferred


def permuted(values: Any, order: Sequence[int]) -> Deferred:
    """`values.transpose(order)`, for anything that can be indexed."""

    def read(index: tuple[Any, ...]) -> np.ndarray:
        by_axis = dict(zip(order, _spelled_out(index, len(order)), strict=True))
        kept = [axis for axis in order if isinstance(by_axis[axis], slice)]
        block = np.asarray(values[tuple(by_axis[axis] for axis in sorted(order))])
        return block.transpose([sorted(kept).index(axis) for axis in kept])

    return Deferred(tuple(values.shape[axis] for axis in order), values.dtype, read)


def squeezed(values: Any) -> Any:
    """`values` without its axes of length 1."""
    kept = [axis for axis, length in enumerate(values.shape) if length != 1]

    def read(index: tuple[Any, ...]) -> np.ndarray:
        by_axis = dict(zip(kept, _spelled_out(index, len(kept)), strict=True))
        return np.asarray(values[tuple(by_axis.get(axis, 0) for axis in range(len(values.shape)))])

    return Deferred(tuple(values.shape[axis] for axis in kept), values.dtype, read)


def stacked(open_slice: Callable[[int], Any], shape: tuple[int, ...], dtype: np.dtype) -> Deferred:
    """`open_slice(0)`, `open_slice(1)`, ... along the first axis of `shape`, with one open at a time."""
    opened: dict[int, Any] = {}

    def part(number: int, index: tuple[Any, ...]) -> np.ndarray:
        if number not in opened:
            opened.clear()
            opened[number] = open_slice(number)
        # A copy, since a view would keep the whole slice in memory.
        return np.array(opened[number][index], dtype, order="C")

    def read(index: tuple[Any, ...]) -> np.ndarray:
        first, *rest = _spelled_out(index, len(shape))
        numbers = range(shape[0])[first]
        if isinstance(numbers, int):
            return part(numbers, tuple(rest))
        return np.stack([part(number, tuple(rest)) for number in numbers])

    return Deferred(shape, dtype, read)


def _spelled_out(index: tuple[Any, ...], ndim: int) -> tuple[Any, ...]:
    """The same index, with one entry for each axis."""
    gap = index.index(...) if ... in index else len(index)
    before, after = index[:gap], index[gap + 1 :]
    return (*before, *[slice(None)] * (ndim - len(before) - len(after)), *after)
