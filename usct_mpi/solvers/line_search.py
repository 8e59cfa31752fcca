"""Backtracking along a direction, within the bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from usct_mpi.solvers.tao import Solver

_SUFFICIENT_DECREASE = 1e-4


class Search(NamedTuple):
    """The `length` that stood, or 0; the `best` one by the parabola through it; the share of cost removed."""

    length: float
    best: float
    gain: float


def backtrack(
    solver: Solver,
    direction: np.ndarray,
    length: float,
    trials: int,
    negligible: float = 0.0,
    follow: Callable[[float], None] = lambda _: None,
) -> Search:
    """Move the solver to clip(x + t·direction), with t cut back from `length` until Armijo's rule holds.

    It gives up, and moves back, after these `trials` or once it could remove only a `negligible` share of the
    cost. `follow` is told each t before it is tried. The new point is not yet accepted. Collective.
    """
    problem, weight, origin = solver.problem, solver.weight, solver.point.x
    cost, gradient = solver.point.cost(weight), solver.point.gradient(weight)
    size = solver.point.size_of_cost(weight)
    for _ in range(trials):
        trial = problem.clip(origin + length * direction)
        slope = min(problem.layout.dot(gradient, trial - origin), 0.0)
        follow(length)
        solver.move(trial)
        change = solver.point.cost(weight) - cost
        # The minimum of the parabola through what is known, as a multiple of this length.
        best = -0.5 * slope / (change - slope) if change > slope else np.inf
        if change <= _SUFFICIENT_DECREASE * slope:
            return Search(length, best * length, -change / size if size else 0.0)
        if -0.5 * slope * best < negligible * size:
            break
        length *= float(np.clip(best, 0.2, 0.5)) if np.isfinite(change) else 0.2
    follow(0.0)
    solver.move(origin)
    return Search(0.0, 0.0, 0.0)
