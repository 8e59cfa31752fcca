"""The measured fields of one frequency, as the wave operators fit them."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.core.elements import Faces


@dataclass(frozen=True)
class Recording:
    """`data` and its twin in `water` are (transmitters, receivers), and zero where a pair is not used."""

    frequency: float
    wavenumber: float
    beam: str
    transmitters: Faces
    receivers: Faces
    data: np.ndarray
    water: np.ndarray
