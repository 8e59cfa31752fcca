"""Nonlinear conjugate gradients (Hormati, Jovanović, Roy and Vetterli 2010, Algorithms 1 and 2).

PETSc's own CG insists on a Wolfe line search, which needs a gradient at every trial point.
"""

from typing import Any

import numpy as np

from usct_mpi.parallel.partition import Distributed
from usct_mpi.solvers.problem import Problem
from usct_mpi.solvers.tao import Solver

# α and β of the backtracking search.
_SUFFICIENT_DECREASE, _BACKTRACK = 0.01, 0.5
_TRIALS = 5
# The first trial lies within these multiples of the probe that predicts it.
_TRUSTED = (1e-3, 2.0)


class FletcherReeves(Solver):
    """Δm ← −∇C + γ Δm with γ = ‖∇C‖² / ‖∇C before‖², and then m ← clip(m + μ Δm).

    Of the last step, `moved` is ‖μ Δm‖, and `promised` the fall in cost by its slope, −μ ∇Cᵀ Δm.
    """

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        super().__init__(problem, start)
        self._direction, self._gradient_square = np.zeros_like(start), np.inf
        self.moved, self.promised = np.inf, 0.0

    def step(self) -> None:
        """Along the conjugate direction or, should that fail, along the steepest."""
        origin, cost, dot = self.point.x, self.point.cost(self.weight), self.layout.dot
        gradient = self.point.projected_gradient(self.weight)
        square = dot(gradient, gradient)
        for gamma in dict.fromkeys((square / self._gradient_square, 0.0)):
            direction = gamma * self._direction - gradient
            direction *= self.problem.free(origin, direction)
            slope = dot(gradient, direction)
            if slope < 0 and (length := self._search(origin, cost, direction, slope)):
                self._direction, self._gradient_square, self.promised = direction, square, -length * slope
                break
        else:
            self._gradient_square, self.promised = np.inf, 0.0
            self.move(origin)
        self.moved = dot(self.point.x - origin, self.point.x - origin) ** 0.5
        self.point.accept()

    def state(self) -> dict[str, Any]:
        direction = Distributed(self.layout, self._direction)
        return {"direction": direction, "gradient_square": self._gradient_square, "gain": self.promised}

    def restore(self, state: dict[str, Any]) -> None:
        if "direction" in state:
            self._direction = self.layout.from_first(state["direction"])
            self._gradient_square, self.promised = state["gradient_square"], state["gain"]

    def _search(self, origin: np.ndarray, cost: float, direction: np.ndarray, slope: float) -> float:
        """Backtrack, t ← βt, until C(m + t Δm) ≤ C(m) + α t ∇Cᵀ Δm, and move there. Zero on failure."""
        length = self._first_length(origin, cost, direction, slope)
        for trial in range(_TRIALS):
            x, enough = self.problem.clip(origin + length * direction), _SUFFICIENT_DECREASE * length * slope
            # The first trial nearly always stands, so its gradient is worth taking in the same pass.
            if not trial or self.problem.cost(x, self.weight) <= cost + enough:
                self.move(x)
                if self.point.cost(self.weight) <= cost + enough:
                    return length
            length *= _BACKTRACK
        return 0.0

    def _first_length(self, origin: np.ndarray, cost: float, direction: np.ndarray, slope: float) -> float:
        """The paper's t = 1: the minimum of the parabola through a probe twice as bold as the last step.

        There the cost is about back where it began, so an overstated slope does no harm.
        """
        fall = 2 * (self.promised or self.point.size_of_cost(self.weight))
        probe = fall / -slope
        bend = self.problem.cost(self.problem.clip(origin + probe * direction), self.weight) - cost + fall
        return probe * float(np.clip(0.5 * fall / bend if bend > 0 else np.inf, *_TRUSTED))
