"""The wavelet prior: few wavelets make up the image (Hormati, Jovanović, Roy and Vetterli 2010, §3.4)."""

import math

import numpy as np
import pywt

from usct_mpi.core.domain import Domain
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.partition import Exchange, Partition
from usct_mpi.parallel.world import total
from usct_mpi.priors.penalty import Expansion, Penalty

# About this many of the coarsest wavelets span the domain, on any grid.
_COARSEST_ACROSS = 8


class _Scale:
    """One level of the transform: the corner of this `shape` of the array that `finer` cuts up.

    It is cut along the first axis to be transformed along the others, and then along the last.
    """

    def __init__(self, finer: Partition, shape: tuple[int, ...], wavelet: pywt.Wavelet) -> None:
        self._wavelet, self._axes = wavelet, range(-len(shape), 0)
        rows, self.parts = (Partition.along(axis, shape, finer.comm) for axis in (0, -1))
        self._there = Exchange(finer, rows), Exchange(rows, self.parts)
        self._back = Exchange(self.parts, rows), Exchange(rows, finer)
        halves = (
            np.arange(count)[own] < count // 2 for count, own in zip(shape, self.parts.box, strict=True)
        )
        self.is_coarse = math.prod(np.meshgrid(*halves, indexing="ij", sparse=True)) > 0

    def analyse(self, values: np.ndarray) -> np.ndarray:
        for exchange, axes in zip(self._there, (self._axes[1:], self._axes[:1]), strict=True):
            values = exchange(values)
            for axis in axes if values.size else ():
                values = np.concatenate(pywt.dwt(values, self._wavelet, "periodization", axis), axis)
        return values

    def synthesise(self, values: np.ndarray) -> np.ndarray:
        for exchange, axes in zip(self._back, (self._axes[:1], self._axes[1:]), strict=True):
            for axis in axes if values.size else ():
                values = pywt.idwt(*np.split(values, 2, axis), self._wavelet, "periodization", axis)
            values = exchange(values)
        return values


class WaveletBasis:
    """An orthonormal periodic transform of a distributed image. Its calls are collective.

    The image is first padded with zeros to a multiple of 2^levels, so that ΨΨᵀ = I on a grid of any size.
    Coefficients are one part for each level, finest first; `kept` marks those that the next does not replace.
    """

    def __init__(self, parts: Partition, name: str, levels: int) -> None:
        padded = [count + -count % 2**levels for count in parts.shape]
        self._scales: list[_Scale] = []
        for level in range(levels):
            self._scales.append(_Scale(parts, tuple(count >> level for count in padded), pywt.Wavelet(name)))
            parts = self._scales[-1].parts
        self.coarsest = self._scales[-1].is_coarse
        self.kept = [~scale.is_coarse for scale in self._scales[:-1]] + [np.ones_like(self.coarsest)]

    def analyse(self, image: np.ndarray) -> list[np.ndarray]:
        """Ψᵀ x."""
        coefficients = []
        for scale, kept in zip(self._scales, self.kept, strict=True):
            image = scale.analyse(image)
            coefficients.append(image * kept)
        return coefficients

    def synthesise(self, coefficients: list[np.ndarray]) -> np.ndarray:
        """Ψ c."""
        image = np.zeros(())
        for scale, kept, own in reversed(list(zip(self._scales, self.kept, coefficients, strict=True))):
            image = scale.synthesise(image + own * kept)
        return image


class Wavelet(Penalty):
    """R = Σ √(c² + ε²) − ε over the coefficients c = ∫ x ψ. Its curvature is the paper's Ψ Σ⁻¹ Ψᵀ.

    ε is the coefficient of a change of `smallest_edge` that is as wide as the domain's resolution.
    """

    def __init__(
        self, layout: Layout, domain: Domain, name: str, smallest_edge: float, levels: int | None = None
    ) -> None:
        super().__init__(layout, domain)
        self._step = self.cell ** (1 / domain.grid.ndim)
        levels = levels or max(1, round(-math.log2(_COARSEST_ACROSS * self._step)))
        self._basis = WaveletBasis(layout, name, levels)
        self._least: float = smallest_edge * (domain.resolution / domain.width) ** (domain.grid.ndim / 2)

    def at(self, x: np.ndarray) -> Expansion:
        basis, coefficients = self._basis, self._basis.analyse(x)
        sizes = [np.sqrt(self.cell * level**2 + self._least**2) for level in coefficients]
        stiffness = [self.cell / level for level in sizes]

        def product(levels: list[np.ndarray]) -> np.ndarray:
            return basis.synthesise(list(map(np.multiply, stiffness, levels)))

        return Expansion(
            total(sum(np.sum(level - self._least) for level in sizes), self.layout.comm),
            gradient=lambda: product(coefficients),
            curvature=lambda direction: product(basis.analyse(direction)),
            spectrum=lambda wavenumber: self._spectrum(stiffness, wavenumber),
        )

    def _spectrum(self, stiffness: list[np.ndarray], wavenumber: np.ndarray) -> np.ndarray:
        """Each octave's mean stiffness, at its middle."""
        masks = [*self._basis.kept[:-1], ~self._basis.coarsest, self._basis.coarsest]
        octaves = [level[..., mask] for level, mask in zip([*stiffness, stiffness[-1]], masks, strict=True)]
        sums, counts = total([(octave.sum(), octave.size) for octave in octaves[::-1]], self.layout.comm).T
        middles = 2 / (self._step * self.domain.width) / 2.0 ** np.arange(len(sums))[::-1]
        return np.asarray(np.interp(wavenumber, middles, sums / counts))
