"""What a solver asks of a prior. All arrays are this rank's parts, and all calls are collective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.parallel.layout import Layout, Operator
from usct_mpi.parallel.world import total


@dataclass(frozen=True)
class Expansion:
    """A penalty near one image.

    `curvature` is a symmetric positive operator that stands in for the Hessian. `spectrum` says roughly how
    that scales a plane wave of each |k| in rad/m, for preconditioning.
    """

    value: float
    gradient: Callable[[], np.ndarray]
    curvature: Operator = np.zeros_like
    spectrum: Callable[[np.ndarray], np.ndarray] = np.zeros_like


class Penalty:
    """R(x), which is added to the data term with a weight. As it stands it is zero.

    R is an integral over space, with lengths in units of the domain's width, so that a weight keeps its
    meaning on any grid: `spacing` runs as the array's axes do, and `cell` is the volume of a node.
    """

    def __init__(self, layout: Layout, domain: Domain) -> None:
        self.layout, self.domain = layout, domain
        self.spacing = tuple(step / domain.width for step in domain.grid.spacing[::-1])
        self.cell = domain.grid.cell_volume / domain.width**domain.grid.ndim

    def at(self, x: np.ndarray) -> Expansion:
        return Expansion(0.0, lambda: np.zeros_like(x))

    def proximal(self, x: np.ndarray, length: float) -> np.ndarray:
        """The z that minimises length·R(z) + ½‖z − x‖², for the part of R that has no gradient."""
        return x

    def accept(self, x: np.ndarray) -> bool:
        """The solver has moved to x. A penalty that follows the image changes here, and says that it has."""
        return False

    def strength(self, pattern: np.ndarray) -> float:
        """How strongly R resists this image, for choosing a weight."""
        return self.at(pattern).value

    def state(self) -> dict[str, Any]:
        """What a checkpoint must hold of it."""
        return {}

    def integral(self, density: np.ndarray) -> float:
        return float(self.cell * total(density.sum(), self.layout.comm))
