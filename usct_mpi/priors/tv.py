"""Total variation: regions of even speed, with sharp edges between them."""

import numpy as np

from usct_mpi.parallel.layout import Operator
from usct_mpi.priors.base import Prior
from usct_mpi.priors.differences import diffusion, slopes

# A change smaller than this, over the data's resolution, is smoothed as by a quadratic prior.
SMALLEST_EDGE = 1e-3
# Likewise for a difference from water.
_SMALLEST_CONTRAST = 2e-3


class TotalVariation(Prior):
    """R = ∫ |∇x| + |x|/ℓ, where |v| is smoothed to √(v² + ε²) − ε and ℓ is the domain's `fade`.

    The curvature is the lagged diffusivity (Vogel and Oman 1996). Channels share one |∇x|, so that
    their edges coincide.
    """

    degree = 1

    @property
    def smoothing(self) -> float:
        return SMALLEST_EDGE * self.domain.width / self.domain.resolution

    def value(self, x: np.ndarray) -> float:
        contrast = np.sum(_smooth_contrast(x) - _SMALLEST_CONTRAST)
        return self.cell * float(np.sum(self._steepness(x) - self.smoothing) + self._pull * contrast)

    def curvature(self, x: np.ndarray) -> Operator:
        diffusivity, damping = self.cell / self._steepness(x), self.cell * self._pull / _smooth_contrast(x)
        return lambda direction: diffusion(direction, self.spacing, diffusivity) + damping * direction

    def spectrum(self, x: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        region = self.domain.region
        diffusivity = np.mean(1 / self._steepness(x)[region])
        damping = self._pull * np.mean(1 / _smooth_contrast(x[..., region]))
        return self.cell * (diffusivity * (wavenumber * self.domain.width) ** 2 + damping)

    @property
    def _pull(self) -> float:
        return self.domain.width / self.domain.fade

    def _steepness(self, x: np.ndarray) -> np.ndarray:
        squares = sum(slope**2 for slope in slopes(x, self.spacing))
        return np.sqrt(np.reshape(squares, (-1, *self.domain.grid.shape)).sum(axis=0) + self.smoothing**2)


def _smooth_contrast(x: np.ndarray) -> np.ndarray:
    return np.sqrt(x * x + _SMALLEST_CONTRAST**2)


PRIOR = TotalVariation
