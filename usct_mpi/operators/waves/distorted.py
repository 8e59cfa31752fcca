"""The Jacobian of the fields, through the receivers' Green's functions in the current medium."""

import numpy as np
import scipy.linalg

from usct_mpi.core.domain import Region
from usct_mpi.kernels.waves.products import add_projections, combine
from usct_mpi.kernels.waves.strengths import strengths
from usct_mpi.operators.waves.recording import Recording
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, share

_WEAKEST_MODE = 2e-3
_GREEN_TOLERANCE = 0.01


class DistortedShots(Shots):
    """δpᵢⱼ = k₀² ΔV Σ gⱼ δχ uᵢ, with gⱼ the total field of a source at receiver j (Chew and Wang 1990).

    A product with the Jacobian then needs no solve. The region sees only so many combinations of the
    receivers, its modes, so the ranks share out the solves for those, and each keeps all the results.
    """

    shares_receivers = True

    def __init__(self, recording: Recording, region: Region, spare: float, comm: Comm) -> None:
        super().__init__(recording, region, spare + 16 * region.size * len(recording.data), comm)
        self._basis = comm.bcast(self._strong_modes() if comm.rank == 0 else None)
        self._shares = [share(self._basis.shape[1], rank, comm.size) for rank in range(comm.size)]
        self._incident = self.receiving.radiate(self._basis[:, self._shares[comm.rank]].conj().T)
        self._modes = np.zeros((self._basis.shape[1], region.size), np.complex64)

    @classmethod
    def bytes_needed(cls, region: Region, transmitters: int, receivers: int) -> float:
        return (
            super().bytes_needed(region, transmitters, receivers)
            + 8 * (transmitters + 3 * receivers) * region.size
        )

    def gradient(self) -> np.ndarray:
        """Collective. It brings the Green's functions up to date, which a rejected trial never needs."""
        mine = self._modes[self._shares[self.comm.rank]]
        with together(self.comm):
            mine[:] = self.scattering.solve(self.potential, self._incident, _GREEN_TOLERANCE, mine)
        for rank, rows in enumerate(self._shares):
            self.comm.Bcast(self._modes[rows], rank)
        return super().gradient()

    def curvature(self, change: np.ndarray) -> np.ndarray:
        """The change of `gradient` for this δχ, to first order and less what the strengths would absorb."""
        change, seen = change.astype(np.complex64), np.zeros((len(self.predicted), len(self._modes)), complex)
        for batch in self.batches:
            add_projections(self._modes, self.fields(batch) * change, 0, seen[batch])
        heard = self.node_strength * self.strength * self.used * (seen @ self._basis.T)
        return self.back_project(heard - strengths(self.predicted, heard) * self.predicted)

    def adjoint_fields(self, returned: np.ndarray, batch: slice) -> np.ndarray:
        fields = np.empty((len(returned), self._modes.shape[1]), np.complex64)
        combine(self._modes, (returned @ self._basis).astype(np.complex64), 0, fields)
        return fields

    def _strong_modes(self) -> np.ndarray:
        """The leading left singular vectors of the receivers' coupling."""
        powers, vectors = scipy.linalg.eigh(self.receiving.gram())
        strong = np.flatnonzero(powers > _WEAKEST_MODE**2 * powers[-1])
        # Weak modes take fewer iterations, so they are mixed among the others, by steps of the golden ratio.
        return np.asarray(vectors[:, strong[np.argsort(strong * 0.618034 % 1)]])
