"""One level of a wave method: its weight, and when it is over."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from usct_mpi.core.image import Image
from usct_mpi.imaging import defaults
from usct_mpi.imaging.continuation import Estimate, Level
from usct_mpi.imaging.regularisation import Regularisation
from usct_mpi.imaging.task import State, Task
from usct_mpi.imaging.waves.judging import warn_of_poor_fit
from usct_mpi.imaging.waves.schedule import Band
from usct_mpi.imaging.waves.weight import weight_per_misfit
from usct_mpi.operators.waves.model import WaveModel
from usct_mpi.parallel.world import total
from usct_mpi.solvers.problem import Problem
from usct_mpi.solvers.tao import Solver

# One small step may be the line search's doing, and two in a row are not.
_CALM_ITERATIONS = 2


@dataclass(frozen=True)
class WaveSetup:
    """`start` is this rank's part of the first unknown, and `state` what a resumed level offered.

    `judge` tests the last unknown on data that it was not fitted to, and gives entries for the record.
    """

    task: Task
    band: Band
    model: WaveModel
    prior: Regularisation
    problem: Problem
    start: np.ndarray
    state: State
    render: Callable[[Estimate], Image]
    judge: Callable[[np.ndarray], dict[str, Any]]


class WaveLevel(Level):
    """With no weight given it falls with the misfit, so early steps are smooth and late ones sharp."""

    def __init__(self, setup: WaveSetup, solver: Solver) -> None:
        self.setup, self.solver, self.frequency = setup, solver, setup.band.frequencies[-1]
        self.limit = setup.band.iterations if setup.model.scatters else 1
        self._per_misfit = weight_per_misfit(setup.prior.penalty, setup.model.diagonal, setup.model.pairs)
        self._before, self._calm = solver.point.x, setup.state.get("calm", 0)

    def choose_weight(self) -> float:
        noise = float(np.hypot(self.solver.point.data.misfit, self.setup.model.misfit_floor))
        if self.setup.band.pull is not None:
            return self._per_misfit * noise * self.setup.band.pull / defaults.PRIOR_PULL
        given = self.setup.task.settings.weight
        return self._per_misfit * noise if given is None else given

    def is_done(self) -> bool:
        x, before = self.solver.point.x, self._before
        change, size = total([np.vdot(x - before, x - before), np.vdot(x, x)], self.solver.layout.comm)
        self._before, self._calm = x, self._calm + 1 if change < self.setup.band.settled**2 * size else 0
        return bool(self._calm == _CALM_ITERATIONS)

    def state(self) -> State:
        return {"calm": self._calm, **self.setup.model.state()}

    def result(self) -> Image:
        solver, model = self.solver, self.setup.model
        warn_of_poor_fit(self.final_misfit(), model.water_misfit)
        judged = self.setup.judge(solver.point.x)
        image = self.setup.render(Estimate(model.domain.grid, solver.layout.on_all(solver.point.x)))
        return replace(image, record=image.record | judged | {"weight": solver.weight})

    def final_misfit(self) -> float:
        return self.solver.point.data.misfit
