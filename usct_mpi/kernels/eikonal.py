"""First-arrival time fields on a grid, a batch of sources at a time."""

import math

import numpy as np

from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import distances
from usct_mpi.kernels.fast_marching import march
from usct_mpi.kernels.interpolation import interpolate
from usct_mpi.kernels.lanes import aligned_zeros
from usct_mpi.kernels.sweeps import BATCH, PAD, separate_lanes, sweep

# A node has converged when it moves by less than this share of the time that crosses one cell.
TOLERANCE = 1e-3
# What that adds up to at a receiver, at most.
PRECISION = 5 * TOLERANCE
# The time fields, the stale marks and the padded slowness.
BYTES_PER_NODE = {ndim: 4 * size + 1 + 4 for ndim, size in BATCH.items()}
# The tracer finds a node's times by a 32-bit index.
MOST_NODES = 2**31 // max(BATCH.values())


class TimeFields:
    """The times T = s₀r + τ from one batch of sources. One buffer serves batch after batch.

    Inside, lengths are in units of the narrowest cell and are counted from the corner of the padding,
    and slowness is about 1, so that single precision is ample.
    """

    def __init__(self, grid: Grid, solver: str = "sweep") -> None:
        self.grid, self._solver = grid, solver
        self.length_unit = min(grid.spacing)
        self.spacing = np.ones(3, np.float32)
        self.spacing[: grid.ndim] = np.array(grid.spacing) / self.length_unit
        self._lanes = BATCH[grid.ndim]
        padded = tuple(count + 2 * PAD for count in grid.shape)
        # ([z,] y, source, x)
        self.tau = aligned_zeros((*padded[:-1], self._lanes, padded[-1]), np.float32)
        self.sources = np.zeros((4, self._lanes), np.float32)
        self._stale = np.empty(self.tau.size // self._lanes, np.uint8)
        self._slowness = np.ones(padded, np.float32)
        self._slowness_unit, self._is_uniform = 1.0, True
        self._positions = np.empty((0, grid.ndim))

    def set_medium(self, slowness: np.ndarray, unit: float, offset: float = 0) -> None:
        """At the nodes it is `slowness` + `offset` times `unit` s/m, which should be about the water's."""
        np.add(slowness, offset, out=self._slowness[(slice(PAD, -PAD),) * self.grid.ndim])
        self._slowness_unit, self._is_uniform = unit, slowness.min() == slowness.max()

    def solve(self, sources: np.ndarray) -> int:
        """Compute the fields of these sources, which lie on or inside the grid; returns the work done."""
        self._positions = sources
        filled = sources[np.minimum(np.arange(self._lanes), len(sources) - 1)]
        self.sources[:3] = self.scaled(filled).T
        self.sources[3] = interpolate(self._slowness, self._padded_index(filled))
        if self._is_uniform:
            self.tau[:] = 0
            return 0
        if self._solver == "sweep":
            tau = self.tau.reshape(-1, self._lanes)
            work = sweep(tau, self._stale, self._slowness, self.spacing, self.sources, np.float32(TOLERANCE))
            separate_lanes(tau.reshape(-1, self.tau.shape[-1], self._lanes), self._slowness)
            return work
        inside = (slice(PAD, -PAD),) * self.grid.ndim
        spacing = self.spacing[: self.grid.ndim]
        for lane in range(len(sources)):
            source = self.sources[: self.grid.ndim, lane] - PAD * spacing
            self.tau[..., lane, :][inside] = march(
                self._slowness[inside], spacing, source, self.sources[3, lane]
            )
        return self.grid.size

    def at(self, receivers: np.ndarray) -> np.ndarray:
        """The times in seconds, (sources, receivers)."""
        count = len(self._positions)
        tau = interpolate(self.tau.swapaxes(-1, -2), self._padded_index(receivers)).T[:count]
        direct = self.sources[3, :count, None] * distances(self._positions, receivers)
        return (direct + tau * self.length_unit) * self._slowness_unit

    def scaled(self, positions: np.ndarray) -> np.ndarray:
        """Positions in the kernels' coordinates, (n, 3)."""
        result = np.zeros((len(positions), 3), np.float32)
        result[:, : self.grid.ndim] = self._padded_index(positions) * self.spacing[: self.grid.ndim]
        return result

    def _padded_index(self, positions: np.ndarray) -> np.ndarray:
        # A point on the far edge is moved a hair inwards, so that its cell holds no padding.
        last = np.array(self.grid.shape[::-1]) - 1
        return PAD + np.clip(self.grid.fractional_index(positions), 0, last - 1e-9)


def padded_size(grid: Grid) -> int:
    return math.prod(count + 2 * PAD for count in grid.shape)


def batches(sources: np.ndarray) -> list[np.ndarray]:
    """Indices of the sources, in batches that lie close together and so sweep alike."""
    size, found = BATCH[sources.shape[1]], []
    pending = [np.arange(len(sources))] if len(sources) else []
    while pending:
        group = pending.pop()
        if len(group) <= size:
            found.append(np.sort(group))
            continue
        widest_axis = np.ptp(sources[group], axis=0).argmax()
        group = group[np.argsort(sources[group, widest_axis], kind="stable")]
        half = size * (-(-len(group) // size) // 2)
        pending += [group[half:], group[:half]]
    return found


def first_arrivals(
    grid: Grid, slowness: np.ndarray, sources: np.ndarray, receivers: np.ndarray, solver: str = "sweep"
) -> np.ndarray:
    """The travel time of every pair, (sources, receivers), in seconds."""
    fields = TimeFields(grid, solver)
    unit = float(slowness.mean())
    fields.set_medium(slowness / unit, unit)
    times = np.empty((len(sources), len(receivers)))
    for batch in batches(sources):
        fields.solve(sources[batch])
        times[batch] = fields.at(receivers)
    return times
