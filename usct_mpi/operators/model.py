"""What a solver asks of a physics.

The unknown is dimensionless, zero in water, and has the grid's shape, perhaps after a leading axis of
channels. For sound speed it is the relative slowness c₀/c − 1.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from usct_mpi.core.grid import Grid


@dataclass(frozen=True)
class Domain:
    """Where the unknown lives. It stays zero outside `region`, a mask of the grid's shape.

    `width` is the length that makes the priors dimensionless, and `resolution` the finest detail
    that the data can show; neither depends on the grid. Where data have blind spots, a prior may let the
    image fade to water over the length `fade`.
    """

    grid: Grid
    region: np.ndarray
    width: float
    resolution: float
    fade: float = float("inf")


class Linearisation(Protocol):
    """The data term near one image, for this rank's transmitters. Its numbers are the same on all ranks."""

    @property
    def cost(self) -> float:
        """The data term: half a weighted mean square, so that it does not grow with the amount of data."""

    @property
    def misfit(self) -> float:
        """The size of the residual, as the user is told it."""

    def accept(self) -> None:
        """The solver has moved here, so re-estimate whatever a line search must hold fixed. Collective."""

    def gradient(self) -> np.ndarray:
        """This rank's partial gradient of `cost`, in a new array."""

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        """This rank's partial Gauss-Newton product JᵀWJ v, in a new array."""

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        """Roughly how JᵀWJ scales a plane wave of each |k| in rad/m, for preconditioning."""


class ForwardModel(Protocol):
    def linearise(self, unknown: np.ndarray) -> Linearisation:
        """Collective. `unknown` is whole and read-only, and does not change while the result is in use."""
