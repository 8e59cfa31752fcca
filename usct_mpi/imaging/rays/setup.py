"""From a task to a problem on travel times, and from its unknown back to an image."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image, image_on, sample
from usct_mpi.imaging import defaults
from usct_mpi.imaging.continuation import Continuation, Estimate, Level, Progress
from usct_mpi.imaging.rays.domain import ray_domain, ray_grid, slowness_bounds
from usct_mpi.imaging.rays.picks import Picks, read_picks
from usct_mpi.imaging.rays.skin import Departure, Skin
from usct_mpi.imaging.regularisation import Regularisation, regularisation
from usct_mpi.imaging.task import Task
from usct_mpi.kernels import eikonal
from usct_mpi.operators.rays.loss import Loss
from usct_mpi.operators.rays.matrix import RayMatrix, StraightRayMatrix
from usct_mpi.operators.rays.model import RayModel, StreamingRayModel
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.memory import BASE_BYTES, require_memory
from usct_mpi.solvers.problem import Problem

# Residuals, weights and indices, with their temporaries.
BYTES_PER_PATH = 200


@dataclass(frozen=True)
class RaySetup:
    """`start` is this rank's part of the first unknown."""

    task: Task
    picks: Picks
    domain: Domain
    model: RayModel
    prior: Regularisation
    problem: Problem
    start: np.ndarray

    def result(self, x: np.ndarray, **chosen: Any) -> Image:
        """The image of the part x, with the last rays' coverage and the `chosen` settings. Call it last."""
        grid, layout, water_speed = self.domain.grid, self.problem.layout, self.task.water_speed
        crossings = (
            self.model.back_project(np.ones(len(self.picks.paths))) * self.domain.width / min(grid.spacing)
        )
        self.model.matrix.release()
        least, greatest = slowness_bounds(self.task.settings, water_speed)
        record = {
            "spacing": min(grid.spacing),
            "extent": self.task.settings.extent or self.domain.width,
            "min_speed": water_speed / (1 + greatest),
            "max_speed": water_speed / (1 + least),
        }
        speed, coverage = layout.on_all(water_speed / (1 + x)), layout.on_all(crossings.astype(np.float32))
        return image_on(grid, speed, water_speed, coverage=coverage, record=record | chosen)


class RayContinuation(Continuation):
    """One level for each of the `spacings`, where None is the task's own. `level` makes each."""

    def __init__(
        self,
        task: Task,
        level: Callable[[RaySetup, Progress], Level],
        limit: int,
        spacings: tuple[float | None, ...] = (None,),
        keep_rays: bool = True,
        picks: Picks | None = None,
        skin: Skin | None = None,
    ) -> None:
        self.task, self.count, self.limit = task, len(spacings), limit
        self._level, self._keep_rays, self._skin = level, keep_rays, skin
        self._picks = picks or read_picks(task)
        self._tasks = [task if spacing is None else with_spacing(task, spacing) for spacing in spacings]

    def grid(self, level: int) -> Grid:
        return affordable_grid(self._tasks[level])

    @contextmanager
    def open(self, progress: Progress) -> Iterator[Level]:
        # A checkpoint of an earlier version may have had more levels.
        progress.level = min(progress.level, self.count - 1)
        task = self._tasks[progress.level]
        with ray_setup(task, self._picks, progress, keep_rays=self._keep_rays, skin=self._skin) as setup:
            yield self._level(setup, progress)

    def image(self, estimate: Estimate) -> Image:
        return _image(estimate, self.task.water_speed)


@contextmanager
def ray_setup(
    task: Task,
    picks: Picks,
    progress: Progress | None = None,
    *,
    keep_rays: bool = True,
    skin: Skin | None = None,
) -> Iterator[RaySetup]:
    """Collective. Without `keep_rays`, no row of the ray matrix outlives its batch of sources.

    A `skin` is the start, and the prior then acts on the difference from its layers.
    """
    settings, progress, grid = task.settings, progress or Progress(), affordable_grid(task)
    domain = ray_domain(task.scan, settings)
    budget = (
        task.memory - BASE_BYTES - working_bytes(grid, task.comm.size) - BYTES_PER_PATH * len(picks.paths)
    )
    is_straight = settings.ray_model == "straight"
    matrix = (StraightRayMatrix if is_straight else RayMatrix)(
        domain, picks.paths, settings.eikonal, budget if keep_rays else 0
    )
    precision = eikonal.PRECISION * min(grid.spacing) / domain.width
    loss = Loss(defaults.ROBUST_KNEES if settings.loss == "robust" else None, precision, task.comm)
    loss.restore(progress.state)
    held_out = None if "tested_pairs" in progress.state else picks.held_out
    with Layout(grid.shape, task.comm) as layout:
        kind = RayModel if keep_rays else StreamingRayModel
        model = kind(layout, domain, matrix, picks.times, picks.quality, task.water_speed, loss, held_out)
        start = _start(task, progress.estimate or (Estimate(grid, skin.body) if skin else None), grid, layout)
        prior = regularisation(task, layout, domain, start, progress.state)
        if skin:
            prior = replace(prior, penalty=Departure(prior.penalty, skin.layers))
        problem = Problem(model, prior.penalty, *_bounds(task, skin), defaults.QUANTUM)
        yield RaySetup(task, picks, domain, model, prior, problem, start)


def with_spacing(task: Task, spacing: float) -> Task:
    return replace(task, settings=task.settings.model_copy(update={"spacing": spacing}))


def affordable_grid(task: Task) -> Grid:
    grid, mend = ray_grid(task.scan, task.settings), "give a larger --spacing, or more memory"
    require_memory(working_bytes(grid, task.comm.size), task.memory, f"a grid of {grid}", mend)
    if eikonal.padded_size(grid) > eikonal.MOST_NODES:
        raise InputError(
            f"a grid of {grid} has more than {eikonal.MOST_NODES:,} nodes; give a larger --spacing"
        )
    return grid


def working_bytes(grid: Grid, ranks: int) -> float:
    """What a rank holds for the grid: time fields, whole images and their sums, and the solver's parts."""
    whole = 8 + 16 + (48 if grid.ndim == 2 else 0)
    return eikonal.padded_size(grid) * (eikonal.BYTES_PER_NODE[grid.ndim] + whole + 8 * 22 / ranks)


def _bounds(task: Task, skin: Skin | None) -> tuple[np.ndarray | float, np.ndarray | float]:
    least, greatest = slowness_bounds(task.settings, task.water_speed)
    if skin is None:
        return least, greatest
    return np.where(skin.held, skin.body, least), np.where(skin.held, skin.body, greatest)


def _image(estimate: Estimate, water_speed: float) -> Image:
    return image_on(estimate.grid, water_speed / (1 + estimate.unknown), water_speed)


def _start(task: Task, estimate: Estimate | None, grid: Grid, layout: Layout) -> np.ndarray:
    """This rank's part of the estimate, or else of the task's initial image, or else of water."""
    if estimate is not None and estimate.grid == grid:
        return layout.part(estimate.unknown)
    image = task.initial if estimate is None else _image(estimate, task.water_speed)
    if image is None:
        return layout.part(0.0)
    own_axes = [axis[own] for axis, own in zip(grid.axes, layout.box[::-1], strict=True)]
    return task.water_speed / sample(image, own_axes) - 1
