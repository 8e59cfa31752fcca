"""This rank's rows of the ray-length matrix J, kept or traced anew as memory allows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.kernels import eikonal
from usct_mpi.kernels.rays import Rays, Workspace, cells_touching, trace_rays


@dataclass(frozen=True)
class Paths:
    """Path n runs from `transmitters[transmitter[n]]` to `receivers[receiver[n]]`, by transmitter."""

    transmitters: np.ndarray
    receivers: np.ndarray
    transmitter: np.ndarray
    receiver: np.ndarray

    def __len__(self) -> int:
        return len(self.transmitter)

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.transmitters[self.transmitter], self.receivers[self.receiver]


@dataclass(frozen=True)
class _Batch:
    """Sources that are solved together, with each one's receivers; `paths` lists those pairs in order."""

    sources: np.ndarray
    receivers: list[np.ndarray]
    paths: np.ndarray


class RayMatrix:
    """J for the medium last given to `trace`, in units of the domain's width. It makes no collective call.

    Images are whole arrays, not parts. Rows beyond `budget` bytes are not kept: each product then solves and
    traces their sources again.
    """

    def __init__(self, domain: Domain, paths: Paths, solver: str = "sweep", budget: float = math.inf) -> None:
        self._width, self._budget = domain.width, budget
        self.paths, self.workspace = paths, Workspace(domain.grid.shape)
        self._kept_cells = cells_touching(domain.region)
        self._batches = list(_batches(paths))
        self._rays: list[Rays] = []
        self._fields = eikonal.TimeFields(domain.grid, solver) if len(paths) else None

    def trace(self, unknown: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, Rays]]:
        """Solve in this medium. Each batch gives its paths' numbers, their times and their rays."""
        self._rays, used = [], 0
        for batch, fields in self._solved(self._batches, unknown):
            rays = trace_rays(fields, batch.receivers, self._kept_cells)
            used += rays.nbytes
            if used <= self._budget:
                self._rays.append(rays)
            yield batch.paths, self._arrivals(batch, fields), rays

    def times(self, unknown: np.ndarray) -> np.ndarray:
        """The times of `trace`, without tracing a ray."""
        self._rays, times = [], np.empty(len(self.paths))
        for batch, fields in self._solved(self._batches, unknown):
            times[batch.paths] = self._arrivals(batch, fields)
        return times

    def apply(self, image: np.ndarray) -> np.ndarray:
        """J v."""
        read, values = self.workspace.readable(image), np.empty(len(self.paths))
        for paths, rays in self._rows():
            values[paths] = rays.integrate(read)
        return values / self._width

    def apply_to_columns(self, images: Any) -> np.ndarray:
        """J V, for a CSR matrix V whose columns are flat images."""
        values = np.empty((len(self.paths), images.shape[1]))
        for paths, rays in self._rows():
            values[paths] = rays.integrate_columns(images)
        return values / self._width

    def add_transpose(self, values: np.ndarray, into: np.ndarray) -> None:
        """Add Jᵀ y."""
        with self.workspace.adding_to(into) as sums:
            for paths, rays in self._rows():
                rays.spread(values[paths] / self._width, sums)

    def add_normal(self, image: np.ndarray, weights: np.ndarray, into: np.ndarray) -> None:
        """Add Jᵀ diag(weights) J v."""
        read = self.workspace.readable(image)
        with self.workspace.adding_to(into) as sums:
            for paths, rays in self._rows():
                rays.integrate_and_spread(read, weights[paths] / self._width**2, sums)

    def release(self) -> None:
        """Give up the rays and the time fields, a rank's largest arrays. No product can follow."""
        self._rays, self._fields = [], None

    def _rows(self) -> Iterator[tuple[np.ndarray, Rays]]:
        yield from zip((batch.paths for batch in self._batches), self._rays, strict=False)
        for batch, fields in self._solved(self._batches[len(self._rays) :]):
            yield batch.paths, trace_rays(fields, batch.receivers, self._kept_cells)

    def _solved(
        self, batches: list[_Batch], unknown: np.ndarray | None = None
    ) -> Iterator[tuple[_Batch, eikonal.TimeFields]]:
        """Each batch's time fields, in the medium `unknown` or else in the last one."""
        if self._fields and unknown is not None:
            self._fields.set_medium(unknown, 1 / self._width, offset=1)
        for batch in batches:
            assert self._fields is not None
            self._fields.solve(batch.sources)
            yield batch, self._fields

    def _arrivals(self, batch: _Batch, fields: eikonal.TimeFields) -> np.ndarray:
        source = np.repeat(np.arange(len(batch.sources)), [len(points) for points in batch.receivers])
        return np.asarray(fields.at(self.paths.receivers)[source, self.paths.receiver[batch.paths]])


class StraightRayMatrix(RayMatrix):
    """Rays that stay as they are in water, so that times are linear in the slowness."""

    def trace(self, unknown: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, Rays]]:
        if not self._rays:
            for _ in super().trace(np.zeros_like(unknown)):
                pass
        # A workspace of its own, since the caller may be reading another image from the shared one.
        read = Workspace(unknown.shape).readable(unknown)
        direct = np.linalg.norm(np.subtract(*self.paths.ends), axis=1)
        for paths, rays in self._rows():
            yield paths, (direct[paths] + rays.integrate(read)) / self._width, rays

    def times(self, unknown: np.ndarray) -> np.ndarray:
        times = np.empty(len(self.paths))
        for paths, values, _ in self.trace(unknown):
            times[paths] = values
        return times


def _batches(paths: Paths) -> Iterator[_Batch]:
    used, starts, counts = np.unique(paths.transmitter, return_index=True, return_counts=True)
    for batch in eikonal.batches(paths.transmitters[used]):
        numbers = [np.arange(starts[n], starts[n] + counts[n]) for n in batch]
        receivers = [paths.receivers[paths.receiver[own]] for own in numbers]
        yield _Batch(paths.transmitters[used[batch]], receivers, np.concatenate(numbers))
