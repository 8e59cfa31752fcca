"""Gauss-Newton steps on the coefficients of a sparse sum, by iteratively reweighted least squares."""

from typing import Protocol

import numpy as np

from usct_mpi.parallel.layout import Layout, Operator
from usct_mpi.solvers.krylov import Arrays, conjugate_gradients
from usct_mpi.solvers.newton_system import NewtonSystem, StepRule

_ROUNDS_PER_STEP, _ROUNDS_AT_START = 2, 6
_CG_TOLERANCE, _CG_LIMIT = 0.05, 20


class SparseSum(Protocol):
    """A penalty `unit` · Σ √(a² + `smoothing`²) on the `coefficients` a of an image x = Φa."""

    layout: Layout
    coefficients: np.ndarray
    unit: float
    smoothing: np.float32

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray: ...

    def analyse(self, part: np.ndarray) -> np.ndarray: ...


class ReweightedStep(StepRule):
    """It keeps the penalty's coefficients in step with the image. Collective."""

    def __init__(self, penalty: SparseSum) -> None:
        self._penalty = penalty
        self._origin = self._target = penalty.coefficients

    def fit(self, x: np.ndarray) -> None:
        """Find the coefficients of a first image."""
        penalty = self._penalty
        for _ in range(_ROUNDS_AT_START if penalty.layout.dot(x, x) else 0):
            a = penalty.coefficients
            penalty.coefficients = self._round(
                a, penalty.synthesise(a) - x, np.copy, 10 * float(penalty.smoothing)
            )

    def direction(self, system: NewtonSystem) -> np.ndarray:
        penalty, x = self._penalty, system.point.x
        a = self._origin = penalty.coefficients
        for _ in range(_ROUNDS_PER_STEP):
            slope = system.gradient + system.apply(penalty.synthesise(a) - x)
            a = self._round(a, slope, system.apply, system.weight * penalty.unit)
        self._target = a
        return (penalty.synthesise(a) - x) * system.free

    def follow(self, length: float) -> None:
        self._penalty.coefficients = self._origin + np.float32(length) * (self._target - self._origin)

    def _round(self, a: np.ndarray, slope: np.ndarray, curvature: Operator, price: float) -> np.ndarray:
        """One round, for a data term with this `slope` g and `curvature` H at Φa.

        With S = diag (a² + ε²)^¼ and λ the `price`, it gives a + Sw, where (SΦᵀHΦS + λ) w = −SΦᵀg − λS⁻¹a.
        """
        penalty, s = self._penalty, np.sqrt(np.hypot(a, self._penalty.smoothing))
        # Dividing the system by the size of g keeps it within the range of single precision.
        size = penalty.layout.dot(slope, slope) ** 0.5 or 1.0
        shift = np.float32(price / size)

        def operator(w: np.ndarray) -> np.ndarray:
            w = w.astype(np.float32)
            return s * penalty.analyse(curvature(penalty.synthesise(s * w)) / size) + shift * w

        right_side = -(s * penalty.analyse(slope / size) + shift * a / s)
        space = Arrays(a.shape, penalty.layout.comm)
        w = conjugate_gradients(operator, right_side, space, tolerance=_CG_TOLERANCE, limit=_CG_LIMIT)
        return a + s * w.astype(np.float32)
