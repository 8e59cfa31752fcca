"""The Green's operator from node to node, by pruned FFTs on one pack of sources."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from usct_mpi.core.grid import Grid
from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.waves import fft
from usct_mpi.kernels.waves.green import node_kernel
from usct_mpi.kernels.waves.packs import NODE_BYTES, empty_packs, get, number, put, times, zero


class Convolution(NamedTuple):
    """What `convolve` needs. A 2D grid is one layer, with no transform along z."""

    row_starts: np.ndarray  # The selected nodes of each row along x, in compressed sparse row form.
    columns: np.ndarray
    along_x: np.ndarray  # Twiddles
    along_y: np.ndarray
    along_z: np.ndarray
    spectrum: np.ndarray  # (x, y[, z]), flat and scrambled
    rows: np.ndarray  # Work space: every row transformed along x,
    plane: np.ndarray  # one of its columns transformed along y,
    line: np.ndarray  # and one column of that transformed along z.


def plan_convolution(grid: Grid, mask: np.ndarray, wavenumber: float) -> Convolution:
    halves = [fft.half_length(count) for count in grid.shape]
    weights = np.pad(
        node_kernel(grid, wavenumber), [(0, h + 1 - n) for h, n in zip(halves, grid.shape, strict=True)]
    )
    # The kernel is even, so a cosine transform gives all that differs in its spectrum.
    folded = (scipy.fft.dctn(weights, type=1) / math.prod(2 * half for half in halves)).astype(np.complex64)
    orders = [half - abs(half - fft.spectrum_order(half)) for half in halves]
    half_z, half_y, half_x = [0, *halves][-3:]
    by_row = mask.reshape(-1, grid.shape[-1])
    return Convolution(
        np.concatenate([[0], np.cumsum(by_row.sum(axis=1))]),
        np.nonzero(by_row)[1].astype(np.int32),
        fft.twiddles(half_x),
        fft.twiddles(half_y),
        fft.twiddles(half_z) if half_z else np.empty(0, np.complex64),
        folded[np.ix_(*orders)].T.ravel(),
        # An odd length keeps the nodes of a column out of each other's cache sets.
        empty_packs(len(by_row), 2 * half_x + 1),
        empty_packs(len(by_row) // grid.shape[-2], 2 * half_y + 1),
        empty_packs(2 * half_z),
    )


def convolution_bytes(grid: Grid) -> float:
    padded = [2 * fft.half_length(count) for count in grid.shape]
    return 8.0 * math.prod(padded) + NODE_BYTES * math.prod(grid.shape[:-1]) * padded[-1]


@kernel
def convolve(plan: Convolution, factor: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    """out = G (factor · field), at the selected nodes."""
    rows, starts, columns, twiddle = plan.rows, plan.row_starts, plan.columns, plan.along_x
    for row in range(len(rows)):
        line = rows[row]
        _clear(line, 0, len(twiddle))
        for node in range(starts[row], starts[row + 1]):
            fft.spread(line, columns[node], times(get(field, node), number(factor, node)), twiddle)
        if starts[row] < starts[row + 1]:
            fft.forward(line, twiddle)
    _convolve_columns(plan)
    for row in range(len(rows)):
        line = rows[row]
        if starts[row] < starts[row + 1]:
            fft.inverse(line, twiddle)
        for node in range(starts[row], starts[row + 1]):
            put(out, node, fft.collect(line, columns[node], twiddle))


@inlined
def _convolve_columns(plan: Convolution) -> None:
    rows, plane, line, spectrum = plan.rows, plan.plane, plan.line, plan.spectrum
    along_y, along_z = plan.along_y, plan.along_z
    layers, pitch = len(plane), rows.shape[1]
    count = len(rows) // layers
    for x in range(len(plan.along_x)):
        for z in range(layers):
            _transform(rows, z * count * pitch + x, pitch, count, plane[z], along_y)
        if len(along_z):
            for y in range(len(along_y)):
                _transform(plane, y, plane.shape[1], layers, line, along_z)
                _multiply(line, spectrum, (x * len(along_y) + y) * len(along_z), len(along_z))
                _transform_back(plane, y, plane.shape[1], layers, line, along_z)
        else:
            _multiply(plane, spectrum, x * len(along_y), len(along_y))
        for z in range(layers):
            _transform_back(rows, z * count * pitch + x, pitch, count, plane[z], along_y)


@inlined
def _transform(
    source: np.ndarray, start: int, pitch: int, count: int, line: np.ndarray, twiddle: np.ndarray
) -> None:
    half = len(twiddle) // 2
    for at in range(count):
        fft.spread(line, at, get(source, start + at * pitch), twiddle)
    _clear(line, count, half)
    _clear(line, half + count, 2 * half)
    fft.forward(line, twiddle)


@inlined
def _transform_back(
    target: np.ndarray, start: int, pitch: int, count: int, line: np.ndarray, twiddle: np.ndarray
) -> None:
    fft.inverse(line, twiddle)
    for at in range(count):
        put(target, start + at * pitch, fft.collect(line, at, twiddle))


@inlined
def _multiply(line: np.ndarray, spectrum: np.ndarray, start: int, count: int) -> None:
    for at in range(count):
        put(line, at, times(get(line, at), number(spectrum, start + at)))


@inlined
def _clear(line: np.ndarray, start: int, stop: int) -> None:
    for at in range(start, stop):
        put(line, at, zero())
