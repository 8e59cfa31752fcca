"""Arrays that are read or computed only where they are indexed, so that a rank holds just its share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Deferred:
    """Indexing with integers, slices and `...` calls `read` with that index, as a tuple."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[Any, ...]], np.ndarray]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.read(index if isinstance(index, tuple) else (index,))

    def part(self, index: int) -> "Deferred":
        """Entry `index` of the first axis, still unread."""
        return Deferred(self.shape[1:], self.dtype, lambda rest: self.read((index, *rest)))


def by_rows(shape: tuple[int, ...], dtype: np.dtype, rows: Callable[[int, slice], np.ndarray]) -> Deferred:
    """A pile of tables, of which `rows(table, chosen)` makes some rows; `chosen` rises and is never empty."""

    def read(index: tuple[Any, ...]) -> np.ndarray:
        gap = next((n for n, entry in enumerate(index) if entry is Ellipsis), len(index))
        before, after = index[:gap], index[gap + 1 :]
        entries = (*before, *[slice(None)] * (3 - len(before) - len(after)), *after)
        tables, wanted = (np.arange(count)[entry] for count, entry in zip(shape[:2], entries, strict=False))
        result = np.empty((tables.size, wanted.size, shape[2]), dtype)
        if wanted.size:
            first, step = int(wanted.min()), max(int(np.gcd.reduce(np.ravel(wanted - wanted.min()))), 1)
            chosen = slice(first, int(wanted.max()) + 1, step)
            for n, table in enumerate(np.ravel(tables).tolist()):
                result[n] = rows(table, chosen)[(np.ravel(wanted) - first) // step]
        return np.asarray(result.reshape(*tables.shape, *wanted.shape, shape[2])[..., entries[2]])

    return Deferred(shape, dtype, read)


def blocks(values: Deferred | np.ndarray, limit: int = 2**25) -> Iterator[tuple[Any, ...]]:
    """Indices that walk through `values` in order, in pieces of at most about `limit` bytes."""
    shape, size = values.shape, values.dtype.itemsize
    axis = next(n for n in range(len(shape)) if math.prod(shape[n + 1 :]) * size <= limit)
    run = limit // max(math.prod(shape[axis + 1 :]) * size, 1)
    for outer in np.ndindex(*shape[:axis]):
        for start in range(0, shape[axis], run):
            yield (*outer, slice(start, min(start + run, shape[axis])))
