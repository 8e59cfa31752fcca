"""Bent-ray tomography by Gauss-Newton (Ali, Hsieh and Dahl 2019)."""

import logging
from dataclasses import asdict, dataclass, replace

import numpy as np

from usct_mpi.core.image import Image
from usct_mpi.imaging.rays.picks import Picks, read_picks
from usct_mpi.imaging.rays.setup import RaySetup, affordable_grid, ray_setup
from usct_mpi.imaging.rays.weight import is_white, model_error_factor, noise_weight, only_noise_is_left
from usct_mpi.imaging.task import State, Step, Task
from usct_mpi.operators.rays.model import RayLinearisation, rays_at
from usct_mpi.solvers.gauss_newton import GaussNewton

_log = logging.getLogger(__name__)

MOST_ITERATIONS = 20
# Once the weight is settled, the run ends when a step removes less than this share of the cost.
_NEGLIGIBLE = 0.0015
# From one iteration to the next: the weight's steepest fall, and the fall that counts as none.
_FASTEST_FALL, _SETTLED = 0.45, 0.75
# The coarse grid is left once the weight is within this factor of what the noise asks for.
COARSENING, _FEWEST_NODES_TO_COARSEN, _NEAR = 2, 90, 0.25
# The rays move with each step, so more outer steps gain more than exact inner solves.
_CG_TOLERANCE, _CG_LIMIT = 0.1, 12


@dataclass
class _Course:
    """All that the next iteration needs besides the image."""

    coarse: bool = False
    iteration: int = 0
    weight: float = 0.0
    weight_is_settled: bool = False
    step_length: float = 1.0
    scale: float = 0.0
    done: bool = False


def run(task: Task) -> Image:
    saved = dict(task.monitor.restore() or {})
    start, prior_state = saved.pop("unknown", None), saved.pop("prior", None)
    course = _Course(**saved) if saved else _Course(coarse=starts_coarse(task))
    picks = read_picks(task)
    if course.coarse:
        spacing = COARSENING * min(affordable_grid(task).spacing)
        coarse = replace(task, settings=task.settings.model_copy(update={"spacing": spacing}))
        task = replace(task, initial=_iterate(coarse, picks, course, start, None))
        course.coarse, course.done, start = False, False, None
    return _iterate(task, picks, course, start, prior_state)


def starts_coarse(task: Task) -> bool:
    """While the weight is high the image is smooth, and a coarser grid gives it at a fraction of the cost."""
    settings, grid = task.settings, affordable_grid(task)
    free_course = settings.prior == "tv" and settings.iterations is None and task.initial is None
    return free_course and max(grid.shape) >= _FEWEST_NODES_TO_COARSEN


def _iterate(
    task: Task, picks: Picks, course: _Course, start: np.ndarray | None, prior_state: State | None
) -> Image:
    """Go on along the course, on the task's grid, until it is done there."""
    limit = task.settings.iterations or MOST_ITERATIONS
    with ray_setup(task, picks) as setup:
        start, prior = setup.start() if start is None else start, setup.problem.prior
        prior.begin(setup.problem.layout, start, prior_state)
        if course.iteration:
            setup.model.loss.resume_at(course.scale)
        solver = GaussNewton(setup.problem, start)
        del start
        while not course.done:
            _advance(course, solver, setup)
            course.done |= course.iteration >= (limit // 2 if course.coarse else limit)
            misfit, cost = solver.point.data.misfit, solver.point.cost(course.weight)
            task.monitor.step(
                Step(course.iteration, limit, misfit, cost, course.weight),
                lambda: setup.image(solver.point.whole),
                asdict(course) | {"unknown": solver.point.whole, "prior": prior.state()},
            )
        if course.coarse:
            return setup.image(solver.point.whole)
        if not task.settings.iterations and (explained := rays_at(solver.point).explained_share()) < 0.5:
            _log.info(
                f"The image explains only {explained:.0%} of the picks' difference from water: "
                "there is little in the bath, or the array is too sparse or the picks too noisy to show it."
            )
        return setup.result(solver.point.whole, weight=course.weight, iterations=course.iteration)


def _advance(course: _Course, solver: GaussNewton, setup: RaySetup) -> None:
    if not course.weight_is_settled:
        course.weight, course.weight_is_settled = _next_weight(course, rays_at(solver.point), setup)
    gain = solver.step(course.weight, _CG_TOLERANCE, _CG_LIMIT, course.step_length, _NEGLIGIBLE)
    course.iteration += 1
    course.step_length, course.scale = solver.next_length, setup.model.loss.scale
    course.done = _is_done(course, rays_at(solver.point), setup, gain)


def _next_weight(course: _Course, data: RayLinearisation, setup: RaySetup) -> tuple[float, bool]:
    """The weight, and whether it is final.

    It comes down gradually, so that large features are in place before rays follow small ones. A weight
    that the user gives is approached in the same way, unless the number of iterations is given too.
    """
    settings, prior = setup.task.settings, setup.problem.prior
    given = prior.fixed_weight if settings.weight is None else settings.weight
    if given is not None and (prior.fixed_weight is not None or settings.iterations):
        return given, True
    wanted = noise_weight(data, prior)
    lowered = max(wanted, _FASTEST_FALL * course.weight)
    at_bottom = course.iteration > 0 and wanted > _SETTLED * course.weight
    if given is not None:
        return (given, True) if at_bottom or lowered <= given else (lowered, False)
    if course.iteration > 1 and not course.coarse and is_white(data):
        # An object simpler than a breast is fitted sooner, and a lower weight would only let noise in.
        return max(wanted, course.weight), True
    return (wanted * model_error_factor(data), True) if at_bottom else (lowered, False)


def _is_done(course: _Course, data: RayLinearisation, setup: RaySetup, gain: float) -> bool:
    prior = setup.problem.prior
    if course.coarse:
        return course.weight_is_settled or is_white(data) or noise_weight(data, prior) > _NEAR * course.weight
    if setup.task.settings.iterations or not course.weight_is_settled:
        return False
    if prior.stops_early:
        return only_noise_is_left(data, gain)
    return gain < _NEGLIGIBLE and not setup.model.loss.falling
