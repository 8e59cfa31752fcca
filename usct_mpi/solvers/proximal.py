"""Accelerated proximal gradients as a TAO type (FISTA; Beck and Teboulle 2009).

TAO's own solvers reach ℓ1 by active sets or by smoothing. Stopped early, as an inner solve is, an active
set turns round-off into another image, whereas each step here is a continuous map.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from usct_mpi.parallel.layout import Layout, Operator
from usct_mpi.parallel.petsc import PETSc, TaoReason, destroying, vector

# From a point v and a step length t to the minimum of t·penalty(x) + ½‖x − v‖².
Proximal = Callable[[np.ndarray, float], np.ndarray]

_POWER_ITERATIONS = 4
_SAFETY = 1.1


def minimise_proximal(
    hessian: Operator, gradient: np.ndarray, proximal: Proximal, start: np.ndarray, layout: Layout, limit: int
) -> np.ndarray:
    """Minimise a penalty plus the quadratic that has this `gradient` at `start`, in `limit` iterations.

    All arrays are this rank's parts. Collective.
    """
    solution = start.copy()
    x = vector(solution, layout.comm)
    solver = PETSc.TAO().createPython(_Fista(hessian, gradient, proximal, layout), layout.comm)
    with destroying(solver, x):
        solver.setMaximumIterations(limit)
        solver.solve(x)
    return solution


class _Fista:
    def __init__(self, hessian: Operator, gradient: np.ndarray, proximal: Proximal, layout: Layout) -> None:
        self._hessian, self._gradient, self._proximal, self._dot = hessian, gradient, proximal, layout.dot

    def solve(self, tao: Any) -> None:
        x = tao.getSolution().array.copy()
        ahead, slope, steepest = x, self._gradient, self._steepest_curvature()
        for count in range(tao.getMaximumIterations() if steepest else 0):
            length = 1 / (_SAFETY * steepest)
            x, before = self._proximal(ahead - length * slope, length), x
            move = x + count / (count + 3) * (x - before) - ahead
            bend = self._hessian(move)
            ahead, slope = ahead + move, slope + bend
            steepest = max(steepest, self._gain(move, bend))
        tao.getSolution().array[:] = x
        tao.setConvergedReason(TaoReason.CONVERGED_USER)

    def _steepest_curvature(self) -> float:
        """A first estimate, from below; any move that meets more raises it."""
        probe, gain = self._gradient, 0.0
        for _ in range(_POWER_ITERATIONS):
            bend = self._hessian(probe)
            gain = self._gain(probe, bend)
            probe = bend / (gain or 1.0)
        return gain

    def _gain(self, move: np.ndarray, bend: np.ndarray) -> float:
        size = self._dot(move, move)
        return float(np.sqrt(self._dot(bend, bend) / size)) if size else 0.0
