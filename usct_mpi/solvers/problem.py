"""The minimisation that every solver is given. All arrays are this rank's parts, and calls are collective."""

import numpy as np

from usct_mpi.operators.model import ForwardModel
from usct_mpi.parallel.cosine import CosineFilter
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.petsc import logged
from usct_mpi.priors.penalty import Penalty


class Problem:
    """Minimise cost(x) + weight·R(x) for `low` ≤ x ≤ `high` in the penalty's region, and x = 0 outside it.

    With a `quantum`, x takes only multiples of it. Sums over ranks differ in their last digits, and
    iterations would amplify that until the image depended on the number of ranks.
    """

    def __init__(
        self,
        model: ForwardModel,
        penalty: Penalty,
        low: np.ndarray | float,
        high: np.ndarray | float,
        quantum: float = 0.0,
    ) -> None:
        self.model, self.penalty, self._quantum = model, penalty, quantum
        self.layout: Layout = penalty.layout
        inside = penalty.domain.region[self.layout.box]
        self.lower, self.upper = self.layout.part(low) * inside, self.layout.part(high) * inside
        self.cosines = CosineFilter(self.layout, penalty.domain.grid.spacing)

    def clip(self, x: np.ndarray) -> np.ndarray:
        if self._quantum:
            x = np.rint(x * (1 / self._quantum)) * self._quantum
        return np.clip(x, self.lower, self.upper)

    def free(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Where no bound keeps x from moving along `direction`."""
        return ~(((x <= self.lower) & (direction <= 0)) | ((x >= self.upper) & (direction >= 0)))

    def cost(self, x: np.ndarray, weight: float) -> float:
        """With no gradient to follow. It ends the life of the last `Point`."""
        with logged("ForwardModel"):
            return self.model.cost(x) + weight * self.penalty.at(x).value


class Point:
    """One value x of the unknown, with both terms there. Making one ends the life of the last."""

    def __init__(self, problem: Problem, x: np.ndarray) -> None:
        self.problem, self.x = problem, x
        with logged("ForwardModel"):
            self.data = problem.model.linearise(x)
        with logged("Prior"):
            self.penalty = problem.penalty.at(x)
        self._data_gradient: np.ndarray | None = None
        self._penalty_gradient: np.ndarray | None = None

    def accept(self) -> None:
        """The solver has moved here. Both terms may change now, and at no other time."""
        if self.data.accept():
            self._data_gradient = None
        with logged("Prior"):
            if self.problem.penalty.accept(self.x):
                self.penalty, self._penalty_gradient = self.problem.penalty.at(self.x), None

    def cost(self, weight: float) -> float:
        return self.data.cost + weight * self.penalty.value

    def size_of_cost(self, weight: float) -> float:
        """For judging changes of the cost. A user's penalty may be negative, and cancel the data term."""
        return max(self.cost(weight), self.data.cost)

    def gradient(self, weight: float) -> np.ndarray:
        if self._data_gradient is None:
            with logged("Adjoint"):
                self._data_gradient = self.data.gradient()
        if self._penalty_gradient is None:
            with logged("Prior"):
                self._penalty_gradient = self.penalty.gradient()
        return self._data_gradient + weight * self._penalty_gradient

    def projected_gradient(self, weight: float) -> np.ndarray:
        """The gradient, but zero where a bound holds x."""
        gradient = self.gradient(weight)
        return gradient * self.problem.free(self.x, -gradient)

    def inverse_spectrum(self, weight: float) -> np.ndarray:
        """Both terms' curvatures are close to convolutions. This gain of the cosine modes undoes them."""
        wavenumber = self.problem.cosines.wavenumber
        return 1 / (self.data.spectrum(wavenumber) + weight * self.penalty.spectrum(wavenumber))
