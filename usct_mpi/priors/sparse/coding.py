"""The sparse code of one image."""

import numpy as np
import scipy.fft

from usct_mpi.priors.sparse.convolution import Convolution

_RELAXATION = 1.8


class SparseCode:
    """Minimises E = ½‖c − Φa‖² + λ‖a‖₁ (Tošić et al. 2010, eq. 7) over a, by Douglas-Rachford splitting:

        a = shrink(v, λ/ρ),   w = 2a − v,   v ← v + α·(w + Φᵀ(ΦΦᵀ + ρ)⁻¹(c − Φw) − a).

    ΦΦᵀ is diagonal in frequency. The image c fills one corner of Φ's plane, and the rest of the plane takes
    whatever the last fit put there. Φ may change between steps.
    """

    def __init__(self, image: np.ndarray, convolution: Convolution, weight: float, threshold: float) -> None:
        """`weight` is λ. `threshold` is λ/ρ, which only sets the speed; a small coefficient suits."""
        self.image, self.weight, self._threshold = image, weight, np.float32(threshold)
        self._corner = tuple(map(slice, image.shape))
        self._fit = np.zeros(convolution.shape, np.float32)
        self._v = np.zeros((len(convolution.spectra), *convolution.shape), np.float32)

    @property
    def coefficients(self) -> np.ndarray:
        return self._v - self._excess()

    @property
    def fit(self) -> np.ndarray:
        """The last step's estimate of Φa where the image is, which costs no transform."""
        return self._fit[self._corner]

    def improve(self, convolution: Convolution, steps: int) -> None:
        rho = np.float32(self.weight / self._threshold)
        for _ in range(steps):
            excess = self._excess()
            target = scipy.fft.rfft2(self.completed(self._fit))
            residual = (target - convolution.spectrum_of(self._v - 2 * excess)) / (convolution.power + rho)
            change = convolution.correlations(residual)
            change -= excess
            change *= _RELAXATION
            self._v += change
            self._fit = scipy.fft.irfft2(target - rho * residual, convolution.shape)

    def approximation(self, convolution: Convolution) -> np.ndarray:
        """Φa where the image is."""
        return convolution.apply(self.coefficients)[self._corner]

    def completed(self, fit: np.ndarray) -> np.ndarray:
        """The image on the whole plane, with `fit` around it."""
        plane = fit.copy()
        plane[self._corner] = self.image
        return plane

    def _excess(self) -> np.ndarray:
        return np.clip(self._v, -self._threshold, self._threshold)
