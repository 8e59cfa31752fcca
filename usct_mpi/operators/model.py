"""What a solver asks of a forward model. All arrays are this rank's parts, and all calls are collective."""

from typing import Protocol

import numpy as np


class Linearisation(Protocol):
    """The data term near one image. It holds until its model's next `linearise`."""

    @property
    def cost(self) -> float:
        """The data term: half a weighted mean square, so that it does not grow with the amount of data."""

    @property
    def misfit(self) -> float:
        """The size of the residual, as the user is told it."""

    def accept(self) -> bool:
        """The solver has moved here, so re-estimate what a line search must hold fixed. Has that changed?"""

    def gradient(self) -> np.ndarray:
        """The gradient of `cost`."""

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        """The Gauss-Newton product JᵀWJ v, in a new array."""

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        """Roughly how JᵀWJ scales a plane wave of each |k| in rad/m, for preconditioning."""


class LeastSquares(Linearisation, Protocol):
    """A linearisation that shows its form, ½‖A δx − b‖² and a constant, with its rows split over ranks."""

    @property
    def right_side(self) -> np.ndarray:
        """This rank's rows of b."""

    def apply(self, direction: np.ndarray) -> np.ndarray:
        """This rank's rows of A v."""

    def apply_transpose(self, rows: np.ndarray) -> np.ndarray:
        """Aᵀ y."""


class ForwardModel(Protocol):
    def linearise(self, x: np.ndarray) -> Linearisation: ...

    def cost(self, x: np.ndarray) -> float:
        """The data term alone, by the cheapest way. It ends the life of the last linearisation."""
