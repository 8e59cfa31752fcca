"""The two halves of contrast source inversion (van den Berg and Kleinman 1997; Lin et al., Algorithm 1).

With contrast sources wᵢ and their fields uᵢ = u_inc + k₀² G wᵢ, it minimises

    ½ μ_S Σ ‖data errorᵢ‖² + ½ μ_D Σ ‖χ uᵢ − wᵢ‖² + λ R

in turn over the wᵢ and over the contrast χ.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from usct_mpi.core.domain import Region
from usct_mpi.core.scan import distances
from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.waves.strengths import strengths
from usct_mpi.operators.waves.full import FullModel
from usct_mpi.operators.waves.recording import Recording
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.operators.waves.unknown import LOSS_SCALE, contrast_change, contrast_of, gradient_from
from usct_mpi.parallel.world import Comm, total

# Sources, fields, gradients and directions.
_STORED = 4
_OUTER_SHARE = 0.25


class ContrastSources(Shots):
    """This rank's wᵢ at one frequency. Each has its own conjugate gradients, so none is ever sent."""

    def __init__(self, recording: Recording, region: Region, spare: float, comm: Comm) -> None:
        super().__init__(recording, region, spare + 16 * region.size * len(recording.data), comm)
        shape = len(recording.data), region.size
        self.size = len(recording.data) * region.size
        self._sources, self._gradient, self._direction = np.zeros((3, *shape), np.complex64)

    @classmethod
    def bytes_needed(cls, region: Region, transmitters: int, receivers: int) -> float:
        return (
            super().bytes_needed(region, transmitters, receivers) + 8 * _STORED * transmitters * region.size
        )

    def start(self, contrast: np.ndarray) -> None:
        """w = χu, for the contrast of the last `move`.

        From water the strengths are held, or an absorber would grow at each source to shrink the errors.
        """
        self._fixed_scale = None if contrast.any() else self._scale_beside_object()
        for batch in self.batches:
            self._sources[batch] = contrast * self.fields(batch)

    def improve(self, contrast: np.ndarray, state_weight: float) -> None:
        """One Polak-Ribière step with an exact line search; `state_weight` is μ_D / μ_S."""
        contrast, weight = contrast.astype(np.complex64), np.float32(state_weight)
        for batch in self.batches:
            fields, sources, direction = self.fields(batch), self._sources[batch], self._direction[batch]
            error = self._data_error(batch)
            # All operators are symmetric, so an adjoint is the operator between two conjugations.
            mismatch = weight * np.conj(contrast * fields - sources)
            gradient = self.receiving.radiate(self.node_strength * error.conj())
            gradient += self.scattering.radiate(np.float32(self.k2) * contrast * mismatch) - mismatch
            _turn(gradient, self._gradient[batch], direction)

            spread = self.scattering.radiate(np.float32(self.k2) * direction)
            heard = self.node_strength * self.receiving.measure(direction) * self.used[batch]
            bending = np.sum(abs(heard) ** 2, axis=1)
            lengths = _advance(
                contrast, weight, bending, self._gradient[batch], direction, spread, sources, fields
            )
            self.predicted[batch] += lengths[:, None] * heard

    def add_moments(self, power: np.ndarray, overlap: np.ndarray) -> float:
        """power += Σ |uᵢ|² and overlap += Σ conj(uᵢ) wᵢ; returns Σ ‖wᵢ‖²."""
        return sum(
            _add_moments(self.fields(each), self._sources[each], power, overlap) for each in self.batches
        )

    def _data_error(self, batch: slice) -> np.ndarray:
        """With the data scaled to the prediction, by the strength that is fixed or else by the best."""
        data, predicted = self.recording.data[batch], self.predicted[batch]
        scale = strengths(data, predicted) if self._fixed_scale is None else self._fixed_scale[batch]
        return np.asarray(predicted - scale * data)

    def _scale_beside_object(self) -> np.ndarray:
        """The scale that fits water on each source's shortest pairs, which pass furthest from the middle."""
        recording = self.recording
        apart = np.where(
            self.used, distances(recording.transmitters.centres, recording.receivers.centres), np.inf
        )
        outer = apart.argsort(kind="stable").argsort() < _OUTER_SHARE * self.used.sum(axis=1, keepdims=True)
        return strengths(recording.data * outer, recording.water)


class StateModel:
    """cost = ½ μ_D Σ ‖χ uᵢ − wᵢ‖² as a forward model of the image, with the sources fixed.

    μ_D is 1 / Σ ‖wᵢ‖². The nodes do not couple, so a Gauss-Newton step with TV is one of lagged diffusivity.
    """

    # The cost for χ = 0, which bounds the least cost plus penalty for any λ.
    cost_of_water = 0.5

    def __init__(self, sources: list[ContrastSources], waves: FullModel) -> None:
        self._comm, size = waves.comm, np.count_nonzero(waves.domain.region)
        power, overlap = np.zeros(size), np.zeros(size, complex)
        norm = total(sum(each.add_moments(power, overlap) for each in sources), waves.comm)
        self.weight = 1 / norm if norm else 0.0
        self.power, self.overlap = self.weight * waves.summed(power).real, self.weight * waves.summed(overlap)
        self.diagonal = 4 * total(self.power.sum(), waves.comm) / size

    def linearise(self, x: np.ndarray) -> "StateLinearisation":
        return StateLinearisation(self, x, self.cost(x))

    def cost(self, x: np.ndarray) -> float:
        contrast = contrast_of(x)
        gain = total(np.vdot(contrast, self.power * contrast / 2 - self.overlap).real, self._comm)
        return max(self.cost_of_water + float(gain), 0.0)


@dataclass(frozen=True)
class StateLinearisation:
    model: StateModel
    x: np.ndarray
    cost: float

    @property
    def misfit(self) -> float:
        return float((2 * self.cost) ** 0.5)

    def accept(self) -> bool:
        """The sources are fixed throughout."""
        return False

    def gradient(self) -> np.ndarray:
        return gradient_from(self.x, np.conj(self.model.power * contrast_of(self.x) - self.model.overlap))

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        return gradient_from(self.x, np.conj(self.model.power * contrast_change(self.x, direction)))

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        return np.multiply.outer([1, LOSS_SCALE**2], np.full_like(wavenumber, self.model.diagonal))


@kernel
def _turn(conjugate_gradient: np.ndarray, gradient: np.ndarray, direction: np.ndarray) -> None:
    """Replace each row's gradient, and its direction by Polak and Ribière's rule."""
    for row in range(len(gradient)):
        rise = before = 0.0
        for node in range(gradient.shape[1]):
            new, old = np.conj(conjugate_gradient[row, node]), gradient[row, node]
            rise += _dot(new, new - old)
            before += _dot(old, old)
            gradient[row, node] = new
        keep = np.float32(max(rise / before, 0.0) if before else 0.0)
        for node in range(gradient.shape[1]):
            direction[row, node] = keep * direction[row, node] - gradient[row, node]


@kernel
def _advance(
    contrast: np.ndarray,
    weight: np.float32,
    bending: np.ndarray,
    gradient: np.ndarray,
    direction: np.ndarray,
    spread: np.ndarray,
    sources: np.ndarray,
    fields: np.ndarray,
) -> np.ndarray:
    """Move each row to the minimum along `direction`, whose field is `spread`; returns the step lengths."""
    lengths = np.zeros(len(sources), np.float32)
    for row in range(len(sources)):
        slope, curvature = 0.0, bending[row]
        for node in range(len(contrast)):
            change = contrast[node] * spread[row, node] - direction[row, node]
            slope += _dot(gradient[row, node], direction[row, node])
            curvature += weight * _dot(change, change)
        length = lengths[row] = np.float32(-slope / curvature if curvature else 0.0)
        for node in range(len(contrast)):
            sources[row, node] += length * direction[row, node]
            fields[row, node] += length * spread[row, node]
    return lengths


@kernel
def _add_moments(fields: np.ndarray, sources: np.ndarray, power: np.ndarray, overlap: np.ndarray) -> float:
    norm = 0.0
    for row in range(len(fields)):
        for node in range(len(power)):
            field, source = np.complex128(fields[row, node]), np.complex128(sources[row, node])
            power[node] += _dot(field, field)
            overlap[node] += np.conj(field) * source
            norm += _dot(source, source)
    return norm


@inlined
def _dot(a: Any, b: Any) -> Any:
    """Re(conj(a) b), in double precision, where tiny gradients cannot underflow."""
    return np.float64(a.real) * b.real + np.float64(a.imag) * b.imag
