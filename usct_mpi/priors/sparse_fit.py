"""The dictionary prior as a smooth function of the image, for the wave stage, which knows only gradients."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from usct_mpi.core.dictionary import Dictionary
from usct_mpi.parallel.memory import require_memory
from usct_mpi.parallel.partition import Exchange, Partition
from usct_mpi.parallel.world import total
from usct_mpi.priors.penalty import Expansion, Penalty
from usct_mpi.priors.sparse.coding import SparseCode
from usct_mpi.priors.sparse.convolution import Convolution, padded_shape

# Steps of the sparse coding for the first image, and for each later one, whose code starts from the last.
_FIRST_STEPS, _STEPS = 10, 3
# The coding's threshold, as a multiple of μ. It sets only the speed.
_THRESHOLD = 1.5
# The atoms' power is averaged over rings of wavenumber, this many to a radian per sample.
_RINGS_PER_RADIAN = 8


class Blend(NamedTuple):
    """The factors of the two terms of `SparseFit`, and its μ for atoms on the dictionary's own samples."""

    atoms: float
    edges: float
    tolerance: float


class SparseFit(Penalty):
    """R = `blend.atoms` · S(x₀) + E(`blend.edges` · x₀, x₁), for the slowness x₀ and the loss x₁.

    S(x) = min over a of ‖a‖₁ + ‖x − Φa‖²/2μ is eq. 7 of Tošić et al., scaled as `SparseSynthesis` is. Its
    gradient is (x − Φa)/μ. In a volume, S is the mean over the three families of planes, so that flat atoms
    tie all three axes together. E is the penalty `edges`, which also sets the scale of the weight.

    Each call of `at` improves the last call's coefficients a little, so they settle along with the image.
    It gives no curvature.
    """

    def __init__(
        self,
        edges: Penalty,
        dictionary: Dictionary,
        blend: Blend,
        start: np.ndarray,
        memory: float = math.inf,
    ) -> None:
        super().__init__(edges.layout, edges.domain)
        grid = self.domain.grid
        self._edges, self._factors = edges, np.reshape([blend.edges, 1.0], (2, *[1] * grid.ndim))
        atoms, tolerance = (
            dictionary.atoms_at(grid.spacing[0]),
            blend.tolerance * dictionary.spacing / grid.spacing[0],
        )
        volume = self.layout if grid.ndim == 3 else _as_volume(self.layout)
        axes = range(3 if grid.ndim == 3 else 1)
        needed = sum(_Planes.bytes_needed(volume, axis, atoms) for axis in axes)
        require_memory(needed, memory, "the dictionary prior", "give more ranks, or a lower max_frequency")
        self._families = [_Planes(volume, axis, atoms, tolerance) for axis in axes]
        self._unit = blend.atoms * self.cell / self.spacing[0] / len(axes)
        self._fit(start[0], _FIRST_STEPS)

    def at(self, x: np.ndarray) -> Expansion:
        value, gradient = self._fit(x[0], _STEPS)
        edges, factors = self._edges.at(self._factors * x), self._factors
        return Expansion(
            value + edges.value,
            gradient=lambda: factors * edges.gradient() + _on_slowness(gradient),
            spectrum=lambda k: factors**2 * edges.spectrum(k) + _on_slowness(self._spectrum(k)),
        )

    def strength(self, pattern: np.ndarray) -> float:
        return self._edges.strength(pattern)

    def _fit(self, x: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        values, gradients = zip(*(family.fit(x, steps) for family in self._families), strict=True)
        return self._unit * float(total(sum(values), self.layout.comm)), self._unit * sum(gradients)

    def _spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        radians, nodes = wavenumber * self.domain.grid.spacing[0], np.count_nonzero(self.domain.region)
        return np.asarray(self._unit * sum(family.spectrum(radians, nodes) for family in self._families))


class _Planes:
    """The planes across one `axis` of a `volume`, each with its sparse code. A rank codes its share."""

    def __init__(self, volume: Partition, axis: int, atoms: np.ndarray, tolerance: float) -> None:
        self._volume, self._axis, self._tolerance = volume, axis, tolerance
        slabs, plane = Partition.along(axis, volume.shape, volume.comm), _plane_shape(volume, axis)
        self._there, self._back = Exchange(volume, slabs), Exchange(slabs, volume)
        self._phi = Convolution(atoms, padded_shape(plane, atoms.shape[1:]))
        self._codes = [
            SparseCode(np.zeros(plane, np.float32), self._phi, tolerance, _THRESHOLD * tolerance)
            for _ in range(slabs.box_shape[axis])
        ]

    @staticmethod
    def bytes_needed(volume: Partition, axis: int, atoms: np.ndarray) -> float:
        """For a rank's codes, and for the atoms' spectra and temporaries, which are as large as six more."""
        planes = math.ceil(volume.shape[axis] / volume.comm.size) + 6
        return (
            4.0
            * planes
            * (len(atoms) + 2)
            * math.prod(padded_shape(_plane_shape(volume, axis), atoms.shape[1:]))
        )

    def fit(self, x: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        """This rank's terms of S, and its part of S's gradient."""
        slab, value = self._there(x.reshape(self._volume.box_shape)), 0.0
        for plane, code in zip(np.moveaxis(slab, self._axis, 0), self._codes, strict=True):
            code.image[...] = plane
            code.improve(self._phi, steps)
            plane -= code.fit
            value += np.sum(plane**2) / (2 * self._tolerance) + np.abs(code.coefficients).sum(dtype=float)
        return value, self._back(slab).reshape(x.shape) / self._tolerance

    def spectrum(self, radians: np.ndarray, nodes: int) -> np.ndarray:
        """Of (μ + Φ|a|Φᵀ)⁻¹, the lagged curvature of S, with each atom's |a| spread over all `nodes`."""
        sizes = np.zeros(len(self._phi.spectra))
        for code in self._codes:
            sizes += np.abs(code.coefficients).sum(axis=(1, 2))
        power = np.tensordot(total(sizes, self._volume.comm) / nodes, np.abs(self._phi.spectra) ** 2, 1)
        down, across = scipy.fft.fftfreq(self._phi.shape[0]), scipy.fft.rfftfreq(self._phi.shape[1])
        # Wavenumbers as finite differences see them, like those that are asked for.
        modes = 2 * np.hypot(np.sin(np.pi * down)[:, None], np.sin(np.pi * across))
        rings, ring = np.unique(np.rint(_RINGS_PER_RADIAN * modes).ravel(), return_inverse=True)
        means = np.bincount(ring, power.ravel()) / np.bincount(ring)
        return np.asarray(1 / (self._tolerance + np.interp(_RINGS_PER_RADIAN * radians, rings, means)))


def _plane_shape(volume: Partition, axis: int) -> tuple[int, ...]:
    return volume.shape[:axis] + volume.shape[axis + 1 :]


def _as_volume(parts: Partition) -> Partition:
    """A 2D image as a volume of one plane."""
    starts, stops = np.insert(parts.starts, 0, 0, axis=1), np.insert(parts.stops, 0, 1, axis=1)
    return Partition((1, *parts.shape), starts, stops, parts.comm)


def _on_slowness(values: np.ndarray) -> np.ndarray:
    return np.stack([values, np.zeros_like(values)])
