"""From a task to a problem on travel times, and from its unknown back to an image."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image, image_on, sample
from usct_mpi.imaging.rays.domain import ray_domain, ray_grid, slowness_bounds
from usct_mpi.imaging.rays.picks import Picks, read_picks
from usct_mpi.imaging.task import Task
from usct_mpi.kernels import eikonal
from usct_mpi.operators.model import Domain
from usct_mpi.operators.rays.model import RayModel
from usct_mpi.operators.rays.streaming import StreamingRayModel
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.memory import BASE_BYTES, require_memory
from usct_mpi.priors import make_prior
from usct_mpi.solvers.problem import Problem

# Residuals, weights and indices, with their temporaries.
BYTES_PER_PATH = 200


@dataclass(frozen=True)
class RaySetup:
    task: Task
    domain: Domain
    model: RayModel
    problem: Problem

    def start(self) -> np.ndarray:
        """The unknown of the task's initial image, or of water."""
        if self.task.initial is None:
            return np.zeros(self.domain.grid.shape)
        return self.task.water_speed / sample(self.task.initial, self.domain.grid.axes) - 1

    def image(self, unknown: np.ndarray, **extras: Any) -> Image:
        water_speed = self.task.water_speed
        return image_on(self.domain.grid, water_speed / (1 + unknown), water_speed, **extras)

    def result(self, unknown: np.ndarray, **chosen: Any) -> Image:
        """The final image, with the last rays' coverage and the `chosen` settings. Collective."""
        grid, layout = self.domain.grid, self.problem.layout
        lengths = layout.reduce(self.model.matrix.apply_transpose(np.ones(len(self.model.observed))))
        crossings = layout.whole(lengths, "direction") * (self.domain.width / min(grid.spacing))
        least, greatest = slowness_bounds(self.task.settings, self.task.water_speed)
        record = {
            "spacing": min(grid.spacing),
            "extent": self.task.settings.extent or self.domain.width,
            "min_speed": self.task.water_speed / (1 + greatest),
            "max_speed": self.task.water_speed / (1 + least),
        }
        return self.image(unknown, coverage=crossings.astype(np.float32), record=record | chosen)


@contextmanager
def ray_setup(task: Task, picks: Picks | None = None, *, keep_rays: bool = True) -> Iterator[RaySetup]:
    """Collective. Without `keep_rays`, no row of the ray matrix outlives its batch of sources."""
    grid = affordable_grid(task)
    domain, picks = ray_domain(task.scan, task.settings), picks or read_picks(task)
    budget = (
        task.memory - BASE_BYTES - working_bytes(grid, task.comm.size) - BYTES_PER_PATH * len(picks.times)
    )
    model = RayModel(task, picks, domain, budget) if keep_rays else StreamingRayModel(task, picks, domain, 0)
    with Layout(grid.shape, task.comm) as layout:
        bounds = slowness_bounds(task.settings, task.water_speed)
        yield RaySetup(task, domain, model, Problem.bounded(model, make_prior(domain, task), layout, *bounds))


def affordable_grid(task: Task) -> Grid:
    grid, mend = ray_grid(task.scan, task.settings), "give a larger --spacing, or more memory"
    require_memory(working_bytes(grid, task.comm.size), task.memory, f"a grid of {grid}", mend)
    if eikonal.padded_size(grid) > eikonal.MOST_NODES:
        raise InputError(
            f"a grid of {grid} has more than {eikonal.MOST_NODES:,} nodes; give a larger --spacing"
        )
    return grid


def working_bytes(grid: Grid, ranks: int) -> float:
    """What the first rank of a group holds for the grid: time fields, corner forms, whole arrays, parts."""
    return eikonal.padded_size(grid) * (
        eikonal.BYTES_PER_NODE + (4 + 8) * 2**grid.ndim + 8 * 10 + 8 * 14 / ranks
    )
