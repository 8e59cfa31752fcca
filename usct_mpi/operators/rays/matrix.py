"""This rank's rows of the ray-length matrix J, kept or traced anew as memory allows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from usct_mpi.core.rounding import rounded
from usct_mpi.core.scan import Scan
from usct_mpi.imaging.rays.picks import Picks
from usct_mpi.kernels import eikonal
from usct_mpi.kernels.rays import (
    Rays,
    cells_touching,
    corner_sums,
    corner_zeros,
    from_corners,
    to_corners,
    trace_rays,
)
from usct_mpi.operators.model import Domain


@dataclass(frozen=True)
class _Batch:
    """Sources that are solved together, with each one's receivers; `paths` lists those pairs in order."""

    sources: np.ndarray
    receivers: list[np.ndarray]
    paths: np.ndarray


class RayMatrix:
    """J for the medium last given to `trace`, in units of the domain's width. It makes no collective call.

    Rows beyond `budget` bytes are not kept: each product then solves and traces their sources again.
    """

    def __init__(self, scan: Scan, picks: Picks, domain: Domain, solver: str, budget: float) -> None:
        self._shape, self._width, self._budget = domain.grid.shape, domain.width, budget
        self._path_count = len(picks.transmitter)
        self._receivers, self._picks = scan.receivers, picks
        self._fields = eikonal.TimeFields(domain.grid, solver)
        self._kept_cells = cells_touching(domain.region)
        self._read, self._write = corner_zeros(self._shape), corner_sums(self._shape)
        self._batches = list(_batches(scan, picks))
        self._rays: list[Rays | None] = []

    def trace(self, unknown: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, Rays]]:
        """Solve in this medium. Each batch gives its paths' numbers, their times and their rays."""
        self._fields.set_medium(rounded(1 + unknown, 18), 1 / self._width)
        self._rays, used = [], 0
        for batch in self._batches:
            rays = self._trace(batch)
            used += rays.nbytes
            self._rays.append(rays if used <= self._budget else None)
            yield batch.paths, self._arrivals(batch), rays

    def times(self, unknown: np.ndarray) -> np.ndarray:
        """The times of `trace`, without tracing a ray."""
        self._fields.set_medium(rounded(1 + unknown, 18), 1 / self._width)
        self._rays, times = [None] * len(self._batches), np.empty(self._path_count)
        for batch in self._batches:
            self._fields.solve(batch.sources)
            times[batch.paths] = self._arrivals(batch)
        return times

    def in_corner_form(self, image: np.ndarray) -> np.ndarray:
        """The image as rays integrate it, until the next product."""
        return to_corners(rounded(image), self._read)

    def apply(self, image: np.ndarray) -> np.ndarray:
        """J v, for this rank's paths."""
        self.in_corner_form(image)
        values = np.empty(self._path_count)
        for paths, rays in self._rows():
            values[paths] = rays.integrate(self._read)
        return values / self._width

    def apply_transpose(self, values: np.ndarray) -> np.ndarray:
        """This rank's partial Jᵀ y."""
        self._write[:] = 0
        for paths, rays in self._rows():
            rays.spread(values[paths] / self._width, self._write)
        return from_corners(self._write, self._shape)

    def apply_normal(self, image: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """This rank's partial Jᵀ diag(weights) J v."""
        self.in_corner_form(image)
        self._write[:] = 0
        for paths, rays in self._rows():
            rays.integrate_and_spread(self._read, weights[paths] / self._width**2, self._write)
        return from_corners(self._write, self._shape)

    def _rows(self) -> Iterator[tuple[np.ndarray, Rays]]:
        for batch, rays in zip(self._batches, self._rays, strict=True):
            yield batch.paths, rays or self._trace(batch)

    def _arrivals(self, batch: _Batch) -> np.ndarray:
        source = np.repeat(np.arange(len(batch.sources)), [len(points) for points in batch.receivers])
        return np.asarray(self._fields.at(self._receivers)[source, self._picks.receiver[batch.paths]])

    def _trace(self, batch: _Batch) -> Rays:
        self._fields.solve(batch.sources)
        return trace_rays(self._fields, batch.receivers, self._kept_cells)


def _batches(scan: Scan, picks: Picks) -> Iterator[_Batch]:
    used, starts, counts = np.unique(picks.transmitter, return_index=True, return_counts=True)
    for batch in eikonal.batches(scan.transmitters[used]):
        paths = [np.arange(starts[n], starts[n] + counts[n]) for n in batch]
        receivers = [scan.receivers[picks.receiver[own]] for own in paths]
        yield _Batch(scan.transmitters[used[batch]], receivers, np.concatenate(paths))
