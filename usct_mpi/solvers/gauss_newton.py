"""Gauss-Newton with bounds and step control. On rays it is Ali's method, and on waves it is DBIM."""

import numpy as np

from usct_mpi.solvers.newton_system import NewtonSystem
from usct_mpi.solvers.problem import Point, Problem

_SUFFICIENT_DECREASE = 1e-4
_TRIALS = 4
# At 2, the parts of the step that the linear model has right would swing for ever.
_LONGEST = 1.6


class GaussNewton:
    """x ← clip(x + t·step), with t cut back until the cost falls enough (Armijo's rule).

    It only steps: the caller chooses each step's weight, reports, and decides when to stop. All that
    it remembers is `point`, so a run resumes from `point.whole`. Collective.
    """

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self.problem = problem
        # Lagged weights overstate the curvature, so a full step often falls short. This is a better guess.
        self.next_length = 1.0
        self.point: Point = problem.evaluate(problem.clip(problem.layout.part(start)))
        self.point.data.accept()

    def step(
        self, weight: float, tolerance: float, limit: int, length: float = 1.0, negligible: float = 0.0
    ) -> float:
        """Take one step, and return the share of the cost that it removed.

        CG has this `tolerance` and `limit`. The search starts at t = `length`, and gives up once it could
        remove only a `negligible` share.
        """
        problem, origin, cost = self.problem, self.point.part, self.point.cost(weight)
        system = NewtonSystem(self.point, weight, tolerance, limit)
        direction, gradient = problem.prior.step(system), system.gradient
        # A linearisation can be most of the memory, so only one lives at a time.
        del system
        for _ in range(_TRIALS):
            trial = problem.clip(origin + length * direction)
            slope = min(problem.layout.dot(gradient, trial - origin), 0.0)
            problem.prior.follow(length)
            self._move(trial)
            change = self.point.cost(weight) - cost
            # The minimum of the parabola through what is known, as a multiple of this length.
            best = -0.5 * slope / (change - slope) if change > slope else np.inf
            if change <= _SUFFICIENT_DECREASE * slope:
                self.next_length = float(np.clip(best * length, 1.0, _LONGEST))
                self.point.data.accept()
                return -change / cost if cost else 0.0
            if -0.5 * slope * best < negligible * cost:
                break
            length *= float(np.clip(best, 0.2, 0.5)) if np.isfinite(change) else 0.2
        problem.prior.follow(0.0)
        self._move(origin)
        self.next_length = 1.0
        self.point.data.accept()
        return 0.0

    def _move(self, part: np.ndarray) -> None:
        del self.point
        self.point = self.problem.evaluate(part)
