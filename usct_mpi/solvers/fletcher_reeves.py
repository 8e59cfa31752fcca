"""Nonlinear conjugate gradients as a TAO type (Hormati, Jovanović, Roy and Vetterli 2010, Alg. 1 and 2).

PETSc's own CG insists on a Wolfe line search, which needs a gradient at every trial point.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.stopping import Stopped
from usct_mpi.parallel.petsc import PETSc, TaoReason, destroying, option_faults, vector
from usct_mpi.solvers.problem import Problem

# α and β of the backtracking search.
_SUFFICIENT_DECREASE, _BACKTRACK = 0.01, 0.5
_TRIALS = 5
# The first trial lies within these multiples of the probe that predicts it.
_TRUSTED = (1e-3, 2.0)


@dataclass(frozen=True)
class Iterate:
    """All that one iteration hands to the next. Arrays are this rank's parts.

    `moved` is ‖μ Δm‖, `gradient_square` the ‖∇C‖² that gave `direction`, and `gain` is −μ ∇Cᵀ Δm.
    """

    x: np.ndarray
    direction: np.ndarray
    number: int = 0
    moved: float = np.inf
    gradient_square: float = np.inf
    gain: float = 0.0


class Objective(Protocol):
    """C, on this rank's parts. All three calls are collective."""

    def value(self, x: np.ndarray) -> float: ...

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """It is often asked twice in a row for one x."""

    def arrive(self, iterate: Iterate) -> bool:
        """Told the start and each iterate; says whether to stop. C may change here, and nowhere else."""


def minimise(objective: Objective, problem: Problem, start: Iterate) -> Iterate:
    """Go on from `start`, within the problem's bounds. TAO's monitors and -tao_max_it apply. Collective."""
    if PETSc.Options().hasName("tao_type"):
        raise InputError("nlcg is a TAO type of its own; leave out -tao_type")
    comm, method = problem.layout.comm, _FletcherReeves(objective, problem, start)
    x, gradient = vector(start.x.copy(), comm), vector(np.zeros_like(start.x), comm)

    def value_and_gradient(_: PETSc.TAO, at: PETSc.Vec, out: PETSc.Vec) -> float:
        value, out.array[:] = objective.value_and_gradient(at.array_r)
        return value

    solver = PETSc.TAO().createPython(method, comm)
    with destroying(solver, gradient, x):
        solver.setObjective(lambda _, at: objective.value(at.array_r))
        solver.setObjectiveGradient(value_and_gradient, gradient)
        solver.setMaximumIterations(2**31 - 1)
        with option_faults("tao"):
            solver.setFromOptions()
        solver.solve(x)
        # Any other exception may be one rank's alone, and must not wait for the rest to destroy the solver.
        if method.interruption and not isinstance(method.interruption, InputError | Stopped):
            raise method.interruption
    if method.interruption:
        raise method.interruption
    return method.iterate


class _FletcherReeves:
    """Δm ← −∇C + γ Δm with γ = ‖∇C‖² / ‖∇C before‖², and then m ← clip(m + μ Δm)."""

    def __init__(self, objective: Objective, problem: Problem, start: Iterate) -> None:
        self._objective, self._problem, self._dot = objective, problem, problem.layout.dot
        self.iterate = start
        self.interruption: BaseException | None = None

    def solve(self, tao: PETSc.TAO) -> None:
        # Raised through TAO, a request to stop would come out as a PETSc error, with a trace.
        try:
            self._descend(tao)
        except BaseException as error:
            self.interruption = error
        tao.setConvergedReason(TaoReason.CONVERGED_USER)

    def _descend(self, tao: PETSc.TAO) -> None:
        while True:
            finished = self._objective.arrive(self.iterate)
            cost, gradient = self._cost_and_gradient(tao, self.iterate.x)
            tao.setIterationNumber(self.iterate.number)
            tao.monitor(f=cost, res=self._dot(gradient, gradient) ** 0.5)
            if finished or self.iterate.number >= tao.getMaximumIterations():
                return
            self.iterate = self._step(tao, cost, gradient)

    def _step(self, tao: PETSc.TAO, cost: float, gradient: np.ndarray) -> Iterate:
        """Along the conjugate direction or, should that fail, along the steepest."""
        last, square = self.iterate, self._dot(gradient, gradient)
        for gamma in dict.fromkeys((square / last.gradient_square, 0.0)):
            direction = self._unblocked(last.x, gamma * last.direction - gradient)
            slope = self._dot(gradient, direction)
            if slope < 0 and (length := self._search(tao, cost, direction, slope)):
                x = self._along(direction, length)
                moved = self._dot(x - last.x, x - last.x) ** 0.5
                return Iterate(x, direction, last.number + 1, moved, square, -length * slope)
        return Iterate(last.x, last.direction, last.number + 1, moved=0.0)

    def _search(self, tao: PETSc.TAO, cost: float, direction: np.ndarray, slope: float) -> float:
        """Backtrack, t ← βt, until C(m + t Δm) ≤ C(m) + α t ∇Cᵀ Δm. Zero if that never holds."""
        length = self._first_length(tao, cost, direction, slope)
        for trial in range(_TRIALS):
            x = self._along(direction, length)
            # The first trial nearly always stands, so its gradient is worth taking in the same pass.
            found = self._cost(tao, x) if trial else self._cost_and_gradient(tao, x)[0]
            if found <= cost + _SUFFICIENT_DECREASE * length * slope:
                return length
            length *= _BACKTRACK
        return 0.0

    def _first_length(self, tao: PETSc.TAO, cost: float, direction: np.ndarray, slope: float) -> float:
        """The paper's t = 1: the minimum of the parabola through a probe twice as bold as the last step.

        There the cost is about back where it began, so a slope that the rays overstate does no harm.
        """
        gain = 2 * (self.iterate.gain or cost)
        probe = gain / -slope
        bend = self._cost(tao, self._along(direction, probe)) - cost + gain
        return probe * float(np.clip(0.5 * gain / bend if bend > 0 else np.inf, *_TRUSTED))

    def _along(self, direction: np.ndarray, length: float) -> np.ndarray:
        return self._problem.clip(self.iterate.x + length * direction)

    def _unblocked(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        blocked = np.where(direction > 0, x >= self._problem.upper, x <= self._problem.lower)
        return np.where(blocked, 0, direction)

    def _cost(self, tao: PETSc.TAO, x: np.ndarray) -> float:
        tao.getSolution().array[:] = x
        return float(tao.computeObjective(tao.getSolution()))

    def _cost_and_gradient(self, tao: PETSc.TAO, x: np.ndarray) -> tuple[float, np.ndarray]:
        at, (gradient, _) = tao.getSolution(), tao.getGradient()
        at.array[:] = x
        cost = tao.computeObjectiveGradient(at, gradient)
        return cost, -self._unblocked(x, -gradient.array_r)
