"""Complex arithmetic on packs: `WIDTH` complex numbers, side by side in the vector lanes.

Packs are a float32 array of shape (..., 2, WIDTH), so that each fills one cache line. The lanes hold
neighbouring nodes of one field, or in `products`, one node of several fields.
Inside kernels a complex value is a pair (real, imaginary) of vectors or of numbers.
"""

from typing import Any

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.lanes import aligned_zeros, load, store

WIDTH = 8

_ZEROS = np.zeros(WIDTH, np.float32)


def empty_packs(*shape: int) -> np.ndarray:
    """Zeros of shape (*shape, 2, WIDTH) that start on a cache line."""
    return aligned_zeros((*shape, 2, WIDTH), np.float32)


def packed(values: np.ndarray) -> np.ndarray:
    """Complex `values` (..., WIDTH) as packs."""
    packs = empty_packs(*values.shape[:-1])
    packs[..., 0, :], packs[..., 1, :] = values.real, values.imag
    return packs


@kernel
def pack(fields: np.ndarray, first: int, packed: np.ndarray) -> None:
    """Put up to `WIDTH` rows of `fields`, from column `first` on, into the lanes; spare lanes are zero."""
    if len(fields) < WIDTH:
        packed[:] = 0
    for node in range(len(packed)):
        for lane in range(len(fields)):
            value = fields[lane, np.uintp(first + node)]
            packed[node, 0, lane], packed[node, 1, lane] = value.real, value.imag


@kernel
def unpack(packed: np.ndarray, fields: np.ndarray, first: int) -> None:
    for node in range(len(packed)):
        for lane in range(len(fields)):
            fields[lane, np.uintp(first + node)] = complex(packed[node, 0, lane], packed[node, 1, lane])


@inlined
def get(packed: np.ndarray, node: int) -> Any:
    return load(packed, 2 * node, WIDTH), load(packed, 2 * node + 1, WIDTH)


@inlined
def put(packed: np.ndarray, node: int, value: Any) -> None:
    store(packed, 2 * node, value[0])
    store(packed, 2 * node + 1, value[1])


@inlined
def zero() -> Any:
    return load(_ZEROS, 0, WIDTH), load(_ZEROS, 0, WIDTH)


@inlined
def number(values: np.ndarray, index: int) -> Any:
    """One entry of a complex64 array, for all lanes."""
    value = values[np.uintp(index)]
    return value.real, value.imag


@inlined
def plus(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@inlined
def minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1]


@inlined
def times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def times_conjugate(a: Any, b: Any) -> Any:
    """a · conj(b)"""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@inlined
def squared(a: Any) -> Any:
    """|a|²"""
    return a[0] * a[0] + a[1] * a[1]
