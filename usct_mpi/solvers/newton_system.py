"""The linear system of one Gauss-Newton step, and the usual way to solve it."""

import numpy as np

from usct_mpi.parallel.layout import Operator
from usct_mpi.parallel.petsc import logged
from usct_mpi.solvers.krylov import conjugate_gradients
from usct_mpi.solvers.problem import Point


class NewtonSystem:
    """(JᵀWJ + weight·R″) step = −gradient, for the unknowns that no bound holds. Arrays are parts.

    CG stops after `limit` iterations, or once the residual has fallen to `tolerance`. Collective.
    """

    def __init__(self, point: Point, weight: float, tolerance: float, limit: int) -> None:
        self.point, self.weight, self.tolerance, self.limit = point, weight, tolerance, limit
        self.problem, self.layout = point.problem, point.problem.layout
        self.gradient = point.gradient(weight)
        self.free = self.problem.free(point.x, -self.gradient)
        self.gradient *= self.free

    def apply(self, direction: np.ndarray) -> np.ndarray:
        direction = direction * self.free
        with logged("Curvature"):
            product = self.point.data.curvature(direction)
        if self.weight:
            with logged("Prior"):
                product += self.weight * self.point.penalty.curvature(direction)
        product *= self.free
        return product

    def filtered(self, part: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """The free unknowns, with each cosine mode scaled by its `gain`; a symmetric operator."""
        return self.problem.cosines(part * self.free, gain) * self.free

    def solve(self, preconditioner: Operator | None, flexible: bool = False) -> np.ndarray:
        return conjugate_gradients(
            self.apply,
            -self.gradient,
            self.layout,
            tolerance=self.tolerance,
            limit=self.limit,
            preconditioner=preconditioner,
            flexible=flexible,
        )


class StepRule:
    """How a step is found. This one solves the system by CG, preconditioned by the two terms' spectra."""

    def direction(self, system: NewtonSystem) -> np.ndarray:
        gain = system.point.inverse_spectrum(system.weight)
        return system.solve(lambda residual: system.filtered(residual, gain))

    def follow(self, length: float) -> None:
        """x is about to go to this multiple of the last direction. A rule's own unknowns go along."""
