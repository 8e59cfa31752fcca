"""The Laplacian prior: smooth images."""

import numpy as np

from usct_mpi.parallel.layout import Operator
from usct_mpi.priors.base import Prior
from usct_mpi.priors.differences import diffusion

_TYPICAL = 3e-3


class Laplacian(Prior):
    """R = ½ ∫ (∇²x)² (Ali, Hsieh and Dahl 2019, eq. 6)."""

    def value(self, x: np.ndarray) -> float:
        return 0.5 * self.cell * float(np.sum(diffusion(x, self.spacing) ** 2))

    def typical_slice_value(self, details: float) -> float:
        # Edges blurred over one detail: the curvature grows as its square, over an area that shrinks.
        return _TYPICAL * details**3

    def curvature(self, x: np.ndarray) -> Operator:
        return lambda direction: self.cell * diffusion(diffusion(direction, self.spacing), self.spacing)

    def spectrum(self, x: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        return self.cell * (wavenumber * self.domain.width) ** 4


PRIOR = Laplacian
