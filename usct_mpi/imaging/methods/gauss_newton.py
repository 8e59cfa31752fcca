"""Bent-ray tomography by Gauss-Newton (Ali, Hsieh and Dahl 2019)."""

import logging

from usct_mpi.core.image import Image
from usct_mpi.imaging import defaults
from usct_mpi.imaging.continuation import Level, Progress
from usct_mpi.imaging.rays.setup import RayContinuation, RaySetup, affordable_grid
from usct_mpi.imaging.rays.weight import is_white, model_error_factor, noise_weight, only_noise_is_left
from usct_mpi.imaging.task import State, Task
from usct_mpi.operators.rays.model import rays_at
from usct_mpi.solvers.gauss_newton import GaussNewton

_log = logging.getLogger(__name__)


def run(task: Task) -> Image:
    limit = task.settings.iterations or defaults.GAUSS_NEWTON_ITERATIONS
    coarse = (defaults.COARSENING * min(affordable_grid(task).spacing),) if starts_coarse(task) else ()

    def level(setup: RaySetup, progress: Progress) -> Level:
        return _Level(setup, progress, limit, is_coarse=progress.level < len(coarse))

    return RayContinuation(task, level, limit, (*coarse, None)).run()


def starts_coarse(task: Task) -> bool:
    """While the weight is high the image is smooth, and a coarser grid gives it at a fraction of the cost."""
    settings, grid = task.settings, affordable_grid(task)
    left_to_us = settings.prior == "tv" and settings.iterations is None and task.initial is None
    return left_to_us and max(grid.shape) >= defaults.FEWEST_NODES_TO_COARSEN


class _Level(Level):
    """The weight comes down gradually, so that large features are in place before rays follow small ones.

    A weight that the user gives is approached in the same way, unless the number of iterations is given too.
    """

    solver: GaussNewton

    def __init__(self, setup: RaySetup, progress: Progress, limit: int, is_coarse: bool) -> None:
        self._setup, self._progress, self._is_coarse = setup, progress, is_coarse
        self._prior, self._settings = setup.prior, setup.task.settings
        self._weight_is_settled = progress.state.get("weight_is_settled", False)
        self.limit = (limit // 2 if is_coarse else limit) - (
            progress.iteration - progress.iterations_in_level
        )
        self.solver = GaussNewton(
            setup.problem, setup.start, setup.prior.rule, *defaults.RAY_SOLVE, defaults.NEGLIGIBLE_GAIN
        )

    def choose_weight(self) -> float:
        if self._weight_is_settled:
            return self.solver.weight
        weight, self._weight_is_settled = self._next_weight(self.solver.weight)
        return weight

    def is_done(self) -> bool:
        data, solver = rays_at(self.solver.point.data), self.solver
        if self._is_coarse:
            near = defaults.NEAR_FINAL_WEIGHT * solver.weight
            return (
                self._weight_is_settled
                or is_white(data)
                or noise_weight(data, self._prior.typical_pull) > near
            )
        if self._settings.iterations or not self._weight_is_settled:
            return False
        if self._prior.stops_early:
            return only_noise_is_left(data, solver.gain)
        return solver.gain < defaults.NEGLIGIBLE_GAIN and not self._setup.model.loss.falling

    def state(self) -> State:
        return {"weight_is_settled": self._weight_is_settled, **self._setup.model.loss.state()}

    def result(self) -> Image:
        point = self.solver.point
        if not self._settings.iterations and (explained := rays_at(point.data).explained_share()) < 0.5:
            _log.info(
                f"The image explains only {explained:.0%} of the picks' difference from water: "
                "there is little in the bath, or the array is too sparse or the picks too noisy to show it."
            )
        return self._setup.result(point.x, weight=self.solver.weight, iterations=self._progress.iteration)

    def _next_weight(self, last: float) -> tuple[float, bool]:
        """The weight, and whether it is final."""
        fixed, data, iteration = (
            self._prior.fixed_weight,
            rays_at(self.solver.point.data),
            self._progress.iteration,
        )
        given = fixed if self._settings.weight is None else self._settings.weight
        if given is not None and (fixed is not None or self._settings.iterations):
            return given, True
        wanted = noise_weight(data, self._prior.typical_pull)
        lowered = max(wanted, defaults.FASTEST_WEIGHT_FALL * last)
        at_bottom = iteration > 0 and wanted > defaults.SETTLED_WEIGHT_FALL * last
        if given is not None:
            return (given, True) if at_bottom or lowered <= given else (lowered, False)
        if iteration > 1 and not self._is_coarse and is_white(data):
            # An object simpler than a breast is fitted sooner, and a lower weight would only let noise in.
            return max(wanted, last), True
        return (wanted * model_error_factor(data), True) if at_bottom else (lowered, False)
