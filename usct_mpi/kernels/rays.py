"""Rows of the ray-length matrix J, and its products.

A row is kept as its ray's samples, 6 bytes each, in place of the 3 or more entries of 12 bytes that a
sample adds to a sparse matrix. In 2D, products work on a copy of the image in which each cell holds its four
corners side by side, so that a sample costs one vector multiplication. In 3D such copies would cost more time
and memory than the rays do.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from usct_mpi.kernels.eikonal import TimeFields
from usct_mpi.kernels.jit import kernel
from usct_mpi.kernels.lanes import accumulate, aligned_zeros, load, total
from usct_mpi.kernels.tracing import PLACE_BINS, trace

BYTES_PER_SAMPLE = 6


@dataclass(frozen=True)
class Rays:
    """Ray n has the samples from `starts[n]` to `starts[n + 1]`, each standing for `steps[n]` metres."""

    shape: tuple[int, ...]
    starts: np.ndarray
    steps: np.ndarray
    cells: np.ndarray
    places: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        """The row sums of J."""
        return np.diff(self.starts) * self.steps

    @property
    def nbytes(self) -> int:
        return len(self.cells) * BYTES_PER_SAMPLE

    def integrate(self, image: np.ndarray) -> np.ndarray:
        """J v, for v from `Workspace.readable`."""
        return self._visit(image, np.empty((0,) * image.ndim), np.ones(len(self.steps)))

    def spread(self, values: np.ndarray, sums: np.ndarray) -> None:
        """Add Jᵀ `values` to the sums from `Workspace.adding_to`."""
        self._visit(np.empty((0,) * sums.ndim, np.float32), sums, values.astype(float))

    def integrate_and_spread(self, image: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
        """Add Jᵀ diag(`weights`) J v, in one pass that finds each ray still in the cache."""
        self._visit(image, sums, weights.astype(float))

    def integrate_columns(self, images: Any) -> np.ndarray:
        """J V, for a CSR matrix V whose columns are flat images."""
        products = np.zeros((len(self.steps), images.shape[1]))
        samples = self.starts, self.cells, self.places, _corner_weights(len(self.shape))
        _add_rows(*samples, _corner_offsets(self.shape), images.indptr, images.indices, images.data, products)
        return np.asarray(products * self.steps[:, None])

    def _visit(self, read: np.ndarray, write: np.ndarray, values: np.ndarray) -> np.ndarray:
        samples = self.starts, self.steps, self.cells, self.places, _corner_weights(len(self.shape))
        read = read.view()
        read.flags.writeable = False
        if len(self.shape) == 2:
            _visit_corners(*samples, read, write, values)
        else:
            _visit_nodes(*samples, _corner_offsets(self.shape), read, write, values)
        return values


class Workspace:
    """Images of this `shape` in the forms that the products of `Rays` take."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, cells = shape, math.prod(shape) * (len(shape) == 2)
        self._corners, self._sums = (aligned_zeros((cells, 4), kind) for kind in (np.float32, np.float64))

    def readable(self, image: np.ndarray) -> np.ndarray:
        """The image as rays integrate it, until the next call."""
        flat = np.ascontiguousarray(image, np.float32).reshape(-1)
        if len(self._shape) == 3:
            return flat
        flat.flags.writeable = False
        _copy_to_corners(flat, _corner_offsets(self._shape), self._corners)
        return self._corners

    @contextmanager
    def adding_to(self, image: np.ndarray) -> Iterator[np.ndarray]:
        """Sums for rays to be spread into, which are added to `image` by the end of the block.

        They are in double precision, since their order depends on the number of ranks, and the iterations
        would amplify single precision's rounding to a tenth of a metre a second.
        """
        if len(self._shape) == 3:
            yield image.reshape(-1)
            return
        self._sums[:] = 0
        yield self._sums
        _add_from_corners(self._sums, _corner_offsets(self._shape), image.reshape(-1))


def trace_rays(fields: TimeFields, receivers: Sequence[np.ndarray], kept: np.ndarray) -> Rays:
    """The rays from each source of `fields` to its own receivers, within the `kept` cells."""
    grid = fields.grid
    diagonal = math.hypot(*np.multiply(grid.shape[::-1], grid.spacing)) / fields.length_unit
    room = 3 * math.ceil(diagonal)
    ends = np.cumsum([0, *map(len, receivers)])
    points = fields.scaled(np.concatenate(receivers))
    counts, steps = np.empty(ends[-1], np.int64), np.empty(ends[-1])
    longest = room * max(map(len, receivers)) + 1
    cell_buffer, place_buffer = np.empty(longest, np.uint32), np.empty(longest, np.uint16)
    cells, places = [], []
    for lane, rows in enumerate(map(slice, ends, ends[1:])):
        filled = trace(
            fields.tau,
            lane,
            fields.spacing,
            fields.sources[:, lane].copy(),
            points[rows],
            kept.reshape(-1),
            room,
            cell_buffer,
            place_buffer,
            counts[rows],
            steps[rows],
        )
        cells.append(cell_buffer[:filled].copy())
        places.append(place_buffer[:filled].copy())
    starts = np.concatenate([[0], np.cumsum(counts)])
    return Rays(grid.shape, starts, steps * fields.length_unit, np.concatenate(cells), np.concatenate(places))


def cells_touching(nodes: np.ndarray) -> np.ndarray:
    """The cells, each named by its first node, that have one of these nodes as a corner."""
    cells = nodes.copy()
    for axis in range(nodes.ndim):
        along = np.moveaxis(cells, axis, 0)
        along[:-1] |= along[1:].copy()
    return cells


@cache
def _corner_offsets(shape: tuple[int, ...]) -> tuple[np.uint64, ...]:
    return tuple(
        np.uint64(np.ravel_multi_index(corner, shape)) for corner in product((0, 1), repeat=len(shape))
    )


@cache
def _corner_weights(ndim: int) -> np.ndarray:
    """The interpolation weights, (place codes, corners)."""
    bins = PLACE_BINS[ndim]
    part = (np.arange(bins) + 0.5) / bins
    table = np.ones((1, 1))
    for _ in range(ndim):
        table = np.kron(table, np.stack([1 - part, part], axis=1))
    return table.astype(np.float32)


@kernel
def _copy_to_corners(image: np.ndarray, offsets: tuple[np.uint64, ...], corners: np.ndarray) -> None:
    for node in range(np.uint64(len(image)) - offsets[-1]):
        for corner in range(len(offsets)):
            corners[node, corner] = image[node + offsets[corner]]


@kernel
def _add_from_corners(corners: np.ndarray, offsets: tuple[np.uint64, ...], image: np.ndarray) -> None:
    for node in range(np.uint64(len(image))):
        amount = 0.0
        for corner in range(len(offsets)):
            if node >= offsets[corner]:
                amount += corners[node - offsets[corner], corner]
        image[node] += amount


@kernel
def _add_rows(
    starts: np.ndarray,
    cells: np.ndarray,
    places: np.ndarray,
    table: np.ndarray,
    offsets: tuple[np.uint64, ...],
    row_starts: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to each ray's `sums` the rows of a CSR matrix, interpolated at each of its samples."""
    for ray in range(len(sums)):
        for n in range(np.uint64(starts[ray]), np.uint64(starts[ray + 1])):
            for corner in range(len(offsets)):
                node, weight = cells[n] + offsets[corner], table[places[n], corner]
                for entry in range(np.uint64(row_starts[node]), np.uint64(row_starts[node + np.uint64(1)])):
                    sums[ray, np.uint64(columns[entry])] += weight * entries[entry]


@kernel
def _visit_corners(
    starts: np.ndarray,
    steps: np.ndarray,
    cells: np.ndarray,
    places: np.ndarray,
    table: np.ndarray,
    read: np.ndarray,
    write: np.ndarray,
    values: np.ndarray,
) -> None:
    """Multiply each value by its ray's integral of `read`, then spread it along the ray in `write`."""
    one, two = np.uint64(1), np.uint64(2)
    for ray in range(len(steps)):
        first, end = np.uint64(starts[ray]), np.uint64(starts[ray + 1])
        if len(read):
            # Two sums, so that one addition need not wait for the last.
            even = odd = load(table, 0, 4) * 0
            n = first
            while n + one < end:
                even += load(read, cells[n], 4) * load(table, places[n], 4)
                odd += load(read, cells[n + one], 4) * load(table, places[n + one], 4)
                n += two
            if n < end:
                even += load(read, cells[n], 4) * load(table, places[n], 4)
            values[ray] *= total(even + odd) * steps[ray]
        if len(write):
            amount = np.float32(values[ray] * steps[ray])
            for n in range(first, end):
                accumulate(write, cells[n], load(table, places[n], 4) * amount)


@kernel
def _visit_nodes(
    starts: np.ndarray,
    steps: np.ndarray,
    cells: np.ndarray,
    places: np.ndarray,
    table: np.ndarray,
    offsets: tuple[np.uint64, ...],
    read: np.ndarray,
    write: np.ndarray,
    values: np.ndarray,
) -> None:
    """As `_visit_corners`, on flat images in which a cell's corners lie at these `offsets`."""
    for ray in range(len(steps)):
        first, end = np.uint64(starts[ray]), np.uint64(starts[ray + 1])
        if len(read):
            integral = 0.0
            for n in range(first, end):
                sample = np.float32(0)
                for corner in range(len(offsets)):
                    sample += read[cells[n] + offsets[corner]] * table[places[n], corner]
                integral += sample
            values[ray] *= integral * steps[ray]
        if len(write):
            amount = np.float64(np.float32(values[ray] * steps[ray]))
            for n in range(first, end):
                cell, place = cells[n], places[n]
                for corner in range(len(offsets)):
                    write[cell + offsets[corner]] += table[place, corner] * amount
