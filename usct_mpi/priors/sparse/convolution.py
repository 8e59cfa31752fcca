"""The dictionary Φ, whose columns are all shifts of all atoms, applied by FFT in single precision."""

import numpy as np
import scipy.fft


class Convolution:
    """Φa = Σₖ atomₖ ∗ aₖ on a periodic plane of this `shape`. Coefficients are (atoms, *shape)."""

    def __init__(self, atoms: np.ndarray, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.spectra: np.ndarray = scipy.fft.rfft2(atoms.astype(np.float32), shape)
        self._conjugates = self.spectra.conj()
        # The spectrum of ΦΦᵀ.
        self.power = np.sum(np.abs(self.spectra) ** 2, axis=0)

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(self.spectrum_of(coefficients), self.shape)

    def apply_transpose(self, image: np.ndarray) -> np.ndarray:
        """An image smaller than the plane lies in its first corner."""
        return self.correlations(scipy.fft.rfft2(image.astype(np.float32), self.shape))

    def spectrum_of(self, coefficients: np.ndarray) -> np.ndarray:
        """The spectrum of Φa."""
        terms = scipy.fft.rfft2(coefficients.astype(np.float32, copy=False))
        terms *= self.spectra
        return terms.sum(axis=0)

    def correlations(self, spectrum: np.ndarray) -> np.ndarray:
        """Φᵀ of the image with this spectrum."""
        return scipy.fft.irfft2(self._conjugates * spectrum, self.shape, overwrite_x=True)


def padded_shape(image: tuple[int, ...], atom: tuple[int, ...]) -> tuple[int, ...]:
    """A plane that transforms fast, and on which no atom touches two opposite edges of the image."""
    return tuple(scipy.fft.next_fast_len(n + m - 1, real=True) for n, m in zip(image, atom, strict=True))
