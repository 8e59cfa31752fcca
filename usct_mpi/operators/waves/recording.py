"""The measured fields of one frequency, as the wave operators fit them."""

from dataclasses import dataclass, replace

import numpy as np

from usct_mpi.kernels.waves.packs import WIDTH
from usct_mpi.parallel.world import Comm, share


@dataclass(frozen=True)
class Recording:
    """`data` and its twin in `water` are (transmitters, receivers), and zero where a pair is not used."""

    frequency: float
    wavenumber: float
    beam: str
    transmitters: np.ndarray
    receivers: np.ndarray
    data: np.ndarray
    water: np.ndarray

    def rows(self, rows: np.ndarray | slice) -> "Recording":
        return replace(
            self, transmitters=self.transmitters[rows], data=self.data[rows], water=self.water[rows]
        )

    def thinned(self, count: int, shift: float) -> "Recording":
        """At most `count` evenly spread transmitters, moved on by `shift` times their spacing."""
        count = min(count, len(self.data))
        return self.rows(((np.arange(count) + shift % 1) * len(self.data) / count).astype(int))

    def mine(self, comm: Comm, turn: int = 0) -> "Recording":
        """This rank's transmitters, in whole packs. Another `turn` gives the spare packs to other ranks."""
        packs = share(-(-len(self.data) // WIDTH), (comm.rank + turn) % comm.size, comm.size)
        return self.rows(slice(packs.start * WIDTH, packs.stop * WIDTH))
