"""What a solver asks of a prior."""

from typing import TYPE_CHECKING

import numpy as np

from usct_mpi.imaging.task import Task
from usct_mpi.operators.model import Domain
from usct_mpi.parallel.layout import Layout, Operator

if TYPE_CHECKING:
    from usct_mpi.solvers.newton_system import NewtonSystem


class Prior:
    """A penalty R(x), added to the data term with a weight. As it stands it is no penalty at all.

    R is an integral over space, with lengths in units of the domain's width, so that a weight keeps its
    meaning on any grid. Arrays are whole, with any leading axes as channels. `step` and the methods after
    it are collective; the others are serial.
    """

    # R(t·x) = t^degree · R(x), at least for large x.
    degree = 2
    # The automatic weight, where the weight is a plain factor and no balance against the data.
    fixed_weight: float | None = None
    # With no penalty to hold it, the image takes up noise step by step, and the run must end before that.
    stops_early = False

    def __init__(self, domain: Domain, task: Task) -> None:
        self.domain = domain
        self.spacing = tuple(step / domain.width for step in domain.grid.spacing[::-1])
        self.cell = domain.grid.cell_volume / domain.width**domain.grid.ndim

    def value(self, x: np.ndarray) -> float:
        return 0.0

    def typical_value(self) -> float:
        """R of a breast, as far as data can show it, for choosing a weight."""
        grid = self.domain.grid
        height = 1.0 if grid.ndim == 2 else grid.shape[0] * self.spacing[0]
        return height * self.typical_slice_value(self.domain.width / self.domain.resolution)

    def typical_slice_value(self, details: float) -> float:
        """R of one slice of a breast, in a width that holds this many resolved `details`."""
        return 0.25

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.curvature(x)(x)

    def curvature(self, x: np.ndarray) -> Operator:
        """A symmetric positive operator that stands in for the Hessian at x."""
        return np.zeros_like

    def spectrum(self, x: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        """Roughly how the curvature scales a plane wave of each |k| in rad/m, for preconditioning."""
        return np.zeros_like(wavenumber)

    def step(self, system: "NewtonSystem") -> np.ndarray:
        """This rank's part of a Gauss-Newton step. A prior with a solver of its own overrides this."""
        return system.solve(-system.gradient)

    def begin(self, layout: Layout, x: np.ndarray, state: np.ndarray | None) -> None:
        """A prior with unknowns of its own fits them to the first x, or takes them from a saved `state`."""

    def follow(self, length: float) -> None:
        """It moves them along with x, which goes to this multiple of the last `step`."""

    def state(self) -> np.ndarray:
        """And it gives them for a checkpoint."""
        return np.empty(0)
