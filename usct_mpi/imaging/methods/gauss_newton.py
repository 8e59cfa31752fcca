"""Bent-ray tomography by Gauss-Newton (Ali, Hsieh and Dahl 2019)."""

import logging
from dataclasses import replace

from usct_mpi.core.image import Image
from usct_mpi.imaging import defaults
from usct_mpi.imaging.continuation import Level, Progress
from usct_mpi.imaging.rays.judging import Fit, poor_fit
from usct_mpi.imaging.rays.picks import Picks, read_picks
from usct_mpi.imaging.rays.setup import RayContinuation, RaySetup, affordable_grid
from usct_mpi.imaging.rays.skin import Skin, find_skin
from usct_mpi.imaging.rays.weight import (
    has_few_picks,
    highest_weight,
    is_overfitted,
    is_white,
    may_be_white,
    model_error_factor,
    neighbour_correlation,
    noise_weight,
    only_noise_is_left,
)
from usct_mpi.imaging.task import Monitor, State, Task
from usct_mpi.operators.rays.model import Misfits, rays_at
from usct_mpi.solvers.gauss_newton import GaussNewton

_log = logging.getLogger(__name__)

_TESTED = tuple(f"tested_{name}" for name in Misfits._fields)


def run(task: Task) -> Image:
    # The search for a skin already builds the grid, so one that does not fit must be refused before it.
    affordable_grid(task)
    picks = read_picks(task)
    if _is_left_to_us(task):
        picks = picks.holding_out(defaults.HELD_OUT_PATHS, defaults.FEWEST_HELD_OUT_PATHS, task.comm)
    chooses_model = task.settings.ray_model == "auto" and _is_left_to_us(task) and task.scan.ndim == 2
    skin = find_skin(task, picks) if chooses_model and task.initial is None else None
    image, fit = _fitted(task, picks, skin)
    if chooses_model and not skin and fit.is_held_out and fit.correlation > defaults.DOUBTFUL_CORRELATION:
        image, fit = _or_straight(task, picks, image, fit)
    record = image.record | fit.record() | ({"skin": skin.record} if skin else {})
    # Many picks miss the weak arrival along a skin. If echoes confirm the skin, that misfit is no fault.
    is_judged = not task.settings.iterations and not (skin and skin.held.any())
    if is_judged and (reason := poor_fit(fit)):
        # The warning depends on whether this image becomes the result, which `run.verdict` knows.
        record["poor_fit"] = reason
    return replace(image, record=record)


def starts_coarse(task: Task) -> bool:
    """While the weight is high the image is smooth, and a coarser grid gives it at a fraction of the cost."""
    is_large = max(affordable_grid(task).shape) >= defaults.FEWEST_NODES_TO_COARSEN
    return _is_left_to_us(task) and task.initial is None and is_large


def _is_left_to_us(task: Task) -> bool:
    """Whether the method runs as by default, so that it may hold out paths and choose its own course."""
    return task.settings.prior == "tv" and task.settings.iterations is None


def _fitted(task: Task, picks: Picks, skin: Skin | None = None) -> tuple[Image, Fit]:
    """The image and its fit. A `skin` is a good start, which a coarse grid would only lose."""
    limit = task.settings.iterations or defaults.GAUSS_NEWTON_ITERATIONS
    spacing = min(affordable_grid(task).spacing)
    coarse = (defaults.COARSENING * spacing,) if starts_coarse(task) and not skin else ()

    def level(setup: RaySetup, progress: Progress) -> Level:
        return _Level(setup, progress, limit, is_coarse=progress.level < len(coarse))

    image = RayContinuation(task, level, limit, (*coarse, None), picks=picks, skin=skin).run()
    return image, image.record.pop("fit")


def _or_straight(task: Task, picks: Picks, bent: Image, bent_fit: Fit) -> tuple[Image, Fit]:
    """The image of straight rays instead, if it predicts the held-out paths clearly better.

    Beside a strong edge the first arrival is weak, and a picker takes the direct wave. No medium has such
    times as its first arrivals, but straight rays come near them. The trial keeps no checkpoint.
    """
    chosen = {"ray_model": "straight"}
    image, fit = _fitted(
        replace(task, settings=task.settings.model_copy(update=chosen), monitor=Monitor()), picks
    )
    if fit.misfits.image >= defaults.STRAIGHT_MISFIT * bent_fit.misfits.image:
        return bent, bent_fit
    _log.info("The picks are not first arrivals: straight rays predict them better, and give the image.")
    return replace(image, record=image.record | chosen), fit


class _Level(Level):
    """The weight comes down gradually, so that large features are in place before rays follow small ones.

    A weight that the user gives is approached in the same way, unless the number of iterations is given too.
    """

    solver: GaussNewton

    def __init__(self, setup: RaySetup, progress: Progress, limit: int, is_coarse: bool) -> None:
        self._setup, self._progress, self._is_coarse = setup, progress, is_coarse
        self._prior, self._settings = setup.prior, setup.task.settings
        self._weight_is_settled = progress.state.get("weight_is_settled", False)
        if _TESTED[0] in progress.state:
            setup.model.tested = Misfits(*(progress.state[name] for name in _TESTED))
        self._has_just_tested = False
        in_earlier_levels = progress.iteration - progress.iterations_in_level
        self.limit = (limit // 2 if is_coarse else limit) - in_earlier_levels
        self.solver = GaussNewton(
            setup.problem, setup.start, setup.prior.rule, *defaults.RAY_SOLVE, defaults.NEGLIGIBLE_GAIN
        )
        self.solver.gain = progress.state.get("gain", 0.0)

    def choose_weight(self) -> float:
        weight, model = self.solver.weight, self._setup.model
        if not self._weight_is_settled:
            weight, self._weight_is_settled = self._next_weight(weight)
        if self._weight_is_settled and not self._is_coarse and _is_left_to_us(self._setup.task):
            self._has_just_tested = model.is_test_due = model.tested is None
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
        if self._settings.iterations or not self._weight_is_settled or self._has_just_tested:
            return False
        if self._prior.stops_early:
            return only_noise_is_left(data, solver.gain)
        return solver.gain < defaults.NEGLIGIBLE_GAIN and not self._setup.model.loss.falling

    def state(self) -> State:
        model = self._setup.model
        tested = dict(zip(_TESTED, model.tested or (), strict=False))
        return {
            "weight_is_settled": self._weight_is_settled,
            "gain": self.solver.gain,
            **model.loss.state(),
            **tested,
        }

    def result(self) -> Image:
        point, model = self.solver.point, self._setup.model
        data = rays_at(point.data)
        tested = model.tested or data.misfits(model.held_out)
        misfits = tested if tested.pairs else data.misfits()
        correlation, is_oversmoothed = neighbour_correlation(data), self._is_oversmoothed()
        fit = Fit(misfits, bool(tested.pairs), correlation, model.time_unit, is_oversmoothed)
        return self._setup.result(
            point.x, weight=self.solver.weight, iterations=self._progress.iteration, fit=fit
        )

    def _is_oversmoothed(self) -> bool:
        """Whether too few picks have kept the automatic weight far above what their noise asks for."""
        data = rays_at(self.solver.point.data)
        if self._settings.weight is not None or self._prior.fixed_weight is not None:
            return False
        return has_few_picks(data) and (
            self.solver.weight > defaults.MOST_WHITE_WEIGHT * highest_weight(data, self._prior.typical_pull)
        )

    def _next_weight(self, last: float) -> tuple[float, bool]:
        """The weight, and whether it is final."""
        fixed, iteration = self._prior.fixed_weight, self._progress.iteration
        data = rays_at(self.solver.point.data)
        given = fixed if self._settings.weight is None else self._settings.weight
        if given is not None and (fixed is not None or self._settings.iterations):
            return given, True
        uncapped = noise_weight(data, self._prior.typical_pull)
        is_capped = iteration > 0 and not has_few_picks(data)
        wanted = min(uncapped, highest_weight(data, self._prior.typical_pull)) if is_capped else uncapped
        lowered = max(wanted, defaults.FASTEST_WEIGHT_FALL * last)
        is_slowing = iteration > 0 and self.solver.gain < defaults.BRISK_GAIN
        at_bottom = is_slowing and wanted > defaults.SETTLED_WEIGHT_FALL * last
        if given is not None:
            return (given, True) if at_bottom or lowered <= given else (lowered, False)
        is_near = wanted == uncapped and last < defaults.MOST_WHITE_WEIGHT * wanted
        # The allowance for chance suits the default prior. It would stop the Laplacian's weight too early.
        looks_white = may_be_white if _is_left_to_us(self._setup.task) else is_white
        if iteration > 1 and not self._is_coarse and is_near and looks_white(data):
            # An object simpler than a breast is fitted sooner, and a lower weight would only let noise in.
            return max(wanted, last), True
        if iteration > 1 and is_overfitted(data):
            return max(wanted, last) * model_error_factor(data), True
        return (wanted * model_error_factor(data), True) if at_bottom else (lowered, False)
