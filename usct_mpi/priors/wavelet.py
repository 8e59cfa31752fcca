"""The wavelet prior: few wavelets make up the image (Hormati, Jovanović, Roy and Vetterli 2010, §3.4)."""

import math

import numpy as np
import pywt

from usct_mpi.imaging.task import Task
from usct_mpi.operators.model import Domain
from usct_mpi.parallel.layout import Operator
from usct_mpi.priors.base import Prior

# A change smaller than this, over the data's resolution, is smoothed as by a quadratic prior.
SMALLEST_DETAIL = 1e-3
# About this many of the coarsest wavelets span the domain, on any grid.
_COARSEST_ACROSS = 8


class WaveletBasis:
    """An orthonormal periodic transform of the last axes, with each level's coarse part in the corner.

    The image is first padded with zeros to a multiple of 2^levels, so that ΨΨᵀ = I on a grid of any size.
    """

    def __init__(self, shape: tuple[int, ...], name: str, levels: int) -> None:
        self._wavelet, self._axes = pywt.Wavelet(name), range(-len(shape), 0)
        self._padded = tuple(count + -count % 2**levels for count in shape)
        self._image = (..., *map(slice, shape))
        # What each level transforms, finest first, and then what the last leaves.
        self.blocks = [(..., *(slice(count >> n) for count in self._padded)) for n in range(levels + 1)]

    def analyse(self, image: np.ndarray) -> np.ndarray:
        """Ψᵀ x."""
        coefficients = np.zeros(image.shape[: -len(self._axes)] + self._padded)
        coefficients[self._image] = image
        for block in self.blocks[:-1]:
            for axis in self._axes:
                halves = pywt.dwt(coefficients[block], self._wavelet, "periodization", axis)
                np.concatenate(halves, axis, out=coefficients[block])
        return coefficients

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """Ψ c."""
        image = coefficients.copy()
        for block in self.blocks[-2::-1]:
            for axis in self._axes:
                coarse, detail = np.split(image[block], 2, axis)
                image[block] = pywt.idwt(coarse, detail, self._wavelet, "periodization", axis)
        return image[self._image]


class Wavelet(Prior):
    """R = Σ √(c² + ε²) − ε over the coefficients c = ∫ x ψ. Its curvature is the paper's Ψ Σ⁻¹ Ψᵀ."""

    degree = 1

    def __init__(self, domain: Domain, task: Task) -> None:
        super().__init__(domain, task)
        self._step = self.cell ** (1 / domain.grid.ndim)
        levels = max(1, round(-math.log2(_COARSEST_ACROSS * self._step)))
        self.basis = WaveletBasis(domain.grid.shape, task.settings.wavelet, levels)
        self.smoothing: float = SMALLEST_DETAIL * (domain.resolution / domain.width) ** (domain.grid.ndim / 2)

    def value(self, x: np.ndarray) -> float:
        return float(np.sum(self._magnitudes(x) - self.smoothing))

    def curvature(self, x: np.ndarray) -> Operator:
        stiffness = self.cell / self._magnitudes(x)
        return lambda direction: self.basis.synthesise(stiffness * self.basis.analyse(direction))

    def spectrum(self, x: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        """Each level's mean stiffness, at the middle of its octave."""
        stiffness = self.cell / self._magnitudes(x)
        nested = [stiffness[block] for block in self.basis.blocks]
        sums, counts = np.array([(block.sum(), block.size) for block in nested[::-1]]).T
        means = np.diff(sums, prepend=0) / np.diff(counts, prepend=0)
        middles = 2 / (self._step * self.domain.width) / 2.0 ** np.arange(len(means))[::-1]
        return np.asarray(np.interp(wavenumber, middles, means))

    def _magnitudes(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(self.cell * self.basis.analyse(x) ** 2 + self.smoothing**2)


PRIOR = Wavelet
