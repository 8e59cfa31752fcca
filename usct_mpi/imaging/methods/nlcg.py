"""Bent-ray tomography by nonlinear conjugate gradients (Hormati, Jovanović, Roy and Vetterli 2010)."""

from dataclasses import asdict

import numpy as np

from usct_mpi.core.image import Image
from usct_mpi.imaging.rays.setup import RaySetup, ray_setup
from usct_mpi.imaging.rays.weight import noise_weight, only_noise_is_left
from usct_mpi.imaging.task import State, Step, Task
from usct_mpi.operators.rays.model import rays_at
from usct_mpi.operators.rays.streaming import StreamingRayModel
from usct_mpi.solvers.fletcher_reeves import Iterate, minimise
from usct_mpi.solvers.problem import Point

MOST_ITERATIONS = 100
# The stopping rule's ε, as a share of the residuals' scale: a step that changes no time by much of the noise.
_SMALLEST_STEP = 0.1


def run(task: Task) -> Image:
    with ray_setup(task, keep_rays=False) as setup:
        objective = _TravelTimeCost(setup)
        last = minimise(objective, setup.problem, objective.start)
        return setup.result(objective.at(last.x).whole, weight=objective.weight, iterations=last.number)


class _TravelTimeCost:
    """The problem as the solver asks for it. The noise scale and the weight move between iterations."""

    def __init__(self, setup: RaySetup) -> None:
        self._setup, self._problem, self._layout = setup, setup.problem, setup.problem.layout
        assert isinstance(setup.model, StreamingRayModel)
        self._model = setup.model
        self._point: Point | None = None
        self.weight = 0.0
        state = setup.task.monitor.restore()
        self.start = self._restored(state) if state else self._fresh()

    def at(self, x: np.ndarray) -> Point:
        if self._point is None or self._layout.comm.allreduce(not np.array_equal(x, self._point.part)):
            self._point = self._problem.evaluate(x.copy())
        return self._point

    def value(self, x: np.ndarray) -> float:
        self._point, whole = None, self._layout.whole(x)
        return self._model.cost(whole) + self.weight * self._problem.penalty(whole)

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        point = self.at(x)
        return point.cost(self.weight), point.gradient(self.weight)

    def arrive(self, iterate: Iterate) -> bool:
        task, point = self._setup.task, self.at(iterate.x)
        # Taken before the loss adapts, so that a resumed run finds the same gradient.
        state = self._state(iterate, point)
        point.data.accept()
        self.weight = self._weight(point)
        limit = task.settings.iterations or MOST_ITERATIONS
        if iterate is not self.start:
            step = Step(iterate.number, limit, point.data.misfit, point.cost(self.weight), self.weight)
            task.monitor.step(step, lambda: self._setup.image(point.whole), state)
        free_to_stop = iterate.number > 0 and not task.settings.iterations
        return iterate.number >= limit or (free_to_stop and self._is_done(iterate, point))

    def _weight(self, point: Point) -> float:
        prior, asked = self._problem.prior, self._setup.task.settings.weight
        given = prior.fixed_weight if asked is None else asked
        return noise_weight(rays_at(point), prior) if given is None else given

    def _is_done(self, iterate: Iterate, point: Point) -> bool:
        """The paper's rule, ‖μ Δm‖ < ε ‖m‖, for the slowness m in the region; and with no prior, sooner."""
        slowness = (1 + iterate.x) * self._layout.part(self._setup.domain.region)
        epsilon = _SMALLEST_STEP * self._model.loss.scale
        if iterate.moved < epsilon * self._layout.dot(slowness, slowness) ** 0.5:
            return True
        # On a parabola, the fall in cost is half of what its slope promised.
        fall = iterate.gain / 2
        gain = fall / (point.data.cost + fall) if fall else 0.0
        return self._problem.prior.stops_early and only_noise_is_left(rays_at(point), gain)

    def _fresh(self) -> Iterate:
        x = self._problem.clip(self._layout.part(self._setup.start()))
        return Iterate(x, np.zeros_like(x))

    def _state(self, iterate: Iterate, point: Point) -> State:
        direction = self._layout.whole(iterate.direction, "direction")
        return asdict(iterate) | {
            "x": point.whole,
            "direction": direction,
            "scale": self._model.loss.scale,
            "late_knee": self._model.loss.late_knee,
        }

    def _restored(self, state: State) -> Iterate:
        values = dict(state)
        self._model.loss.scale, self._model.loss.late_knee = values.pop("scale"), values.pop("late_knee")
        x, direction = (self._layout.part(values.pop(name)) for name in ("x", "direction"))
        return Iterate(x, direction, **values)
