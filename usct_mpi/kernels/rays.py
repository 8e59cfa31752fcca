"""Rows of the ray-length matrix J, and its products.

A row is kept as its ray's samples, 6 bytes each, in place of the 3 or more entries of 12 bytes that a
sample adds to a sparse matrix. Products work on images in "corner form", where each cell holds all its
corners side by side, so that a sample costs one vector multiplication.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from usct_mpi.kernels.eikonal import TimeFields
from usct_mpi.kernels.jit import kernel
from usct_mpi.kernels.lanes import accumulate, aligned_zeros, load, total
from usct_mpi.kernels.tracing import PLACE_BINS, trace

BYTES_PER_SAMPLE = 6


@dataclass(frozen=True)
class Rays:
    """Ray n has the samples from `starts[n]` to `starts[n + 1]`, each standing for `steps[n]` metres."""

    ndim: int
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

    def integrate(self, corners: np.ndarray) -> np.ndarray:
        """J v, for v in corner form."""
        return self._visit(corners, _NO_SUMS, np.ones(len(self.steps)))

    def spread(self, values: np.ndarray, into: np.ndarray) -> None:
        """Add Jᵀ `values` to an image in corner form."""
        self._visit(_NO_CORNERS, into, values.astype(float))

    def integrate_and_spread(self, corners: np.ndarray, weights: np.ndarray, into: np.ndarray) -> None:
        """Add Jᵀ diag(`weights`) J v, in one pass that finds each ray still in the cache."""
        self._visit(corners, into, weights.astype(float))

    def _visit(self, read: np.ndarray, write: np.ndarray, values: np.ndarray) -> np.ndarray:
        table = _corner_weights(self.ndim)
        _visitor(2**self.ndim)(self.starts, self.steps, self.cells, self.places, table, read, write, values)
        return values


_NO_CORNERS, _NO_SUMS = np.empty((0, 0), np.float32), np.empty((0, 0))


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
    return Rays(grid.ndim, starts, steps * fields.length_unit, np.concatenate(cells), np.concatenate(places))


def cells_touching(nodes: np.ndarray) -> np.ndarray:
    """The cells, each named by its first node, that have one of these nodes as a corner."""
    cells = nodes.copy()
    for axis in range(nodes.ndim):
        along = np.moveaxis(cells, axis, 0)
        along[:-1] |= along[1:].copy()
    return cells


def corner_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Room for an image that rays integrate."""
    return aligned_zeros((math.prod(shape), 2 ** len(shape)), np.float32)


def corner_sums(shape: tuple[int, ...]) -> np.ndarray:
    """Room for rays to be spread into.

    In double precision, since the order of the sums depends on the number of ranks, and the iterations
    would amplify single precision's rounding to a tenth of a metre a second.
    """
    return aligned_zeros((math.prod(shape), 2 ** len(shape)), np.float64)


def to_corners(image: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Write `image` into `corners` in corner form, and return that."""
    _copy_to_corners(np.ascontiguousarray(image, float).reshape(-1), _corner_offsets(image.shape), corners)
    return corners


def from_corners(corners: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The adjoint of `to_corners`."""
    image = np.empty(len(corners))
    _add_from_corners(corners, _corner_offsets(shape), image)
    return image.reshape(shape)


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
        image[node] = amount


@cache
def _visitor(width: int) -> Callable[..., None]:
    """The product kernel for cells of `width` corners, which must be a constant when it is compiled."""

    @kernel
    def visit(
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
                even = odd = load(table, 0, width) * 0
                n = first
                while n + one < end:
                    even += load(read, cells[n], width) * load(table, places[n], width)
                    odd += load(read, cells[n + one], width) * load(table, places[n + one], width)
                    n += two
                if n < end:
                    even += load(read, cells[n], width) * load(table, places[n], width)
                values[ray] *= total(even + odd) * steps[ray]
            if len(write):
                amount = np.float32(values[ray] * steps[ray])
                for n in range(first, end):
                    accumulate(write, cells[n], load(table, places[n], width) * amount)

    return visit
