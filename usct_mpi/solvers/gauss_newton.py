"""Gauss-Newton with bounds and a line search.

TAO's BRGN takes neither bounds nor a weight that changes, and its Newton methods cannot take these step
rules.
"""

from typing import Any

import numpy as np

from usct_mpi.solvers.line_search import backtrack
from usct_mpi.solvers.newton_system import NewtonSystem, StepRule
from usct_mpi.solvers.problem import Problem
from usct_mpi.solvers.tao import Solver

_TRIALS = 4
# At 2, the parts of the step that the linear model has right would swing for ever.
_LONGEST = 1.6


class GaussNewton(Solver):
    """x ← clip(x + t·step), where the `rule` finds the step from the linear model.

    Its linear solves have this `tolerance` and `limit`. The search gives up once it could remove only a
    `negligible` share of the cost. `gain` is the share that the last step removed.
    """

    def __init__(
        self,
        problem: Problem,
        start: np.ndarray,
        rule: StepRule,
        tolerance: float,
        limit: int,
        negligible: float = 0.0,
    ) -> None:
        super().__init__(problem, start)
        self._rule, self._effort, self._negligible = rule, (tolerance, limit), negligible
        # Lagged weights overstate the curvature, so a full step often falls short. The last gives a better
        # guess.
        self.length, self.gain = 1.0, 0.0

    def step(self) -> None:
        direction = self._rule.direction(NewtonSystem(self.point, self.weight, *self._effort))
        search = backtrack(self, direction, self.length, _TRIALS, self._negligible, self._rule.follow)
        self.length, self.gain = float(np.clip(search.best, 1.0, _LONGEST)), search.gain
        self.point.accept()

    def state(self) -> dict[str, Any]:
        return {"step_length": self.length}

    def restore(self, state: dict[str, Any]) -> None:
        self.length = state.get("step_length", 1.0)
