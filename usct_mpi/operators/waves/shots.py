"""This rank's transmitters at one frequency: their fields, their misfit and its gradient."""

import numpy as np

from usct_mpi.core.domain import Region
from usct_mpi.kernels.jit import kernel
from usct_mpi.kernels.waves.green import Coupling
from usct_mpi.kernels.waves.packs import WIDTH
from usct_mpi.kernels.waves.scattering import Scattering
from usct_mpi.kernels.waves.strengths import strengths
from usct_mpi.operators.waves.recording import Recording
from usct_mpi.parallel.world import Comm

# Arrays of a batch's size that live at once.
_TEMPORARIES = 4
_MOST_PACKS_IN_BATCH = 8
# An error in the adjoint field only turns the gradient a little.
_ADJOINT_TOLERANCE = 0.03


class Shots:
    """The contrast χ = k²/k₀² − 1 and all fields live on the region's nodes.

    Source i has the residual rᵢ = sᵢ pᵢ − dᵢ, as in `WaveModel`.
    `spare` bytes, beyond `bytes_needed`, go to larger batches and to keeping what could be recomputed.
    """

    # Whether a rank has work at a frequency even with none of its transmitters.
    shares_receivers = False

    def __init__(self, recording: Recording, region: Region, spare: float, comm: Comm) -> None:
        self.recording, self.used, self.comm = recording, recording.data != 0, comm
        self.k2 = recording.wavenumber**2
        # A contrast source χu at one node radiates as a point source of this strength.
        self.node_strength = self.k2 * region.grid.cell_volume

        count, room = len(recording.data), spare / (8 * region.size)
        batch = WIDTH * int(np.clip(room / (4 * _TEMPORARIES * WIDTH), 1, _MOST_PACKS_IN_BATCH))
        self.batches = [slice(start, min(start + batch, count)) for start in range(0, count, batch)]
        room -= _TEMPORARIES * (batch - WIDTH)
        self._keepable = min(room // 2, count)
        self._kept: dict[int, np.ndarray] = {}
        self._kept_adjoint: dict[int, np.ndarray] = {}
        # A solve that starts from the last fields is quicker, but a checkpoint does not hold them. Volumes
        # are the long jobs, which must resume exactly, and span too few wavelengths here to gain much.
        self._starts_warm = region.grid.ndim == 2

        place = region.grid, region.mask, recording.wavenumber
        self.scattering = Scattering(*place)
        self.sending = Coupling(recording.transmitters, *place, recording.beam)
        self.receiving = Coupling(
            recording.receivers, *place, memory=8 * region.size * (room - 2 * self._keepable)
        )
        self.predicted = recording.water.copy()

    @classmethod
    def bytes_needed(cls, region: Region, transmitters: int, receivers: int) -> float:
        return Scattering.bytes_needed(region.grid) + 8 * (_TEMPORARIES * WIDTH + 8) * region.size

    @property
    def strength(self) -> np.ndarray:
        return strengths(self.predicted, self.recording.data)

    @property
    def residual(self) -> np.ndarray:
        return self.strength * self.predicted - self.recording.data

    def sensitivity(self) -> float:
        """Σ |∂p/∂χ|² for one typical node, in water."""
        return float(
            self.node_strength**2 * self.sending.mean_power() @ self.used @ self.receiving.mean_power()
        )

    def move(self, contrast: np.ndarray, tolerance: float) -> None:
        """Predict the data for this contrast, from the last fields where there was room to keep them."""
        self.potential, self.tolerance = self.k2 * contrast, tolerance
        for batch in self.batches:
            fields = self._solve(batch, self._kept.get(batch.start) if self._starts_warm else None)
            if batch.stop <= self._keepable:
                self._kept[batch.start] = fields
            scattered = self.receiving.measure(fields * contrast.astype(np.complex64))
            self.predicted[batch] = (
                self.recording.water[batch] + self.node_strength * scattered
            ) * self.used[batch]

    def fields(self, batch: slice) -> np.ndarray:
        return self._kept[batch.start] if batch.start in self._kept else self._solve(batch, None)

    def gradient(self) -> np.ndarray:
        """The g for which ½‖r‖² changes by Re Σ g δχ."""
        return self.back_project(self.residual)

    def back_project(self, residual: np.ndarray) -> np.ndarray:
        """k₀² ΔV Σᵢ uᵢ zᵢ. By reciprocity, zᵢ is the field of the receivers sending sᵢ·conj(rᵢ)."""
        returned, total = self.strength * residual.conj(), np.zeros(len(self.potential), complex)
        for batch in self.batches:
            add_products(self.fields(batch), self.adjoint_fields(returned[batch], batch), total)
        return self.node_strength * total

    def adjoint_fields(self, returned: np.ndarray, batch: slice) -> np.ndarray:
        incident, guess = self.receiving.radiate(returned), self._kept_adjoint.get(batch.start)
        fields = self.scattering.solve(self.potential, incident, _ADJOINT_TOLERANCE, guess)
        if self._starts_warm and batch.stop <= self._keepable:
            self._kept_adjoint[batch.start] = fields
        return fields

    def _solve(self, batch: slice, guess: np.ndarray | None) -> np.ndarray:
        return self.scattering.solve(self.potential, self.sending.rows(batch), self.tolerance, guess)


@kernel
def add_products(a: np.ndarray, b: np.ndarray, total: np.ndarray) -> None:
    """total += Σᵢ aᵢ bᵢ. The sum is in double precision, so that its order over the ranks hardly matters."""
    for row in range(len(a)):
        for node in range(len(total)):
            total[node] += np.complex128(a[row, node]) * np.complex128(b[row, node])
