"""The Laplacian prior: smooth images."""

import numpy as np

from usct_mpi.priors.differences import diffusion
from usct_mpi.priors.penalty import Expansion, Penalty


class Laplacian(Penalty):
    """R = ½ ∫ (∇²x)² (Ali, Hsieh and Dahl 2019, eq. 6)."""

    def at(self, x: np.ndarray) -> Expansion:
        laplacian = diffusion(self.layout.with_halo(x), self.spacing)[self.layout.interior]
        return Expansion(
            self.integral(laplacian**2) / 2,
            gradient=lambda: self._curvature(x),
            curvature=self._curvature,
            spectrum=lambda wavenumber: self.cell * (wavenumber * self.domain.width) ** 4,
        )

    def _curvature(self, direction: np.ndarray) -> np.ndarray:
        twice = diffusion(diffusion(self.layout.with_halo(direction), self.spacing), self.spacing)
        return self.cell * twice[self.layout.interior]
