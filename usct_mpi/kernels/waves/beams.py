"""The field of one element in water, in closed form."""

import numpy as np
from scipy import special

from usct_mpi.core import elements
from usct_mpi.core.elements import Faces, point_field
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, distances


def beam_profile(beam: str, ndim: int, wavenumber: float, distance: np.ndarray) -> np.ndarray:
    """A unit source's field: (i/4)H₀⁽¹⁾(kr) or exp(ikr)/4πr for a point; J₀(kr) or j₀(kr) for "bessel"."""
    phase = wavenumber * distance
    if beam == "bessel":
        return (special.j0(phase) if ndim == 2 else np.sinc(phase / np.pi)) + 0j
    return point_field(ndim, wavenumber, distance)


def faces_of(scan: Scan) -> tuple[Faces, Faces]:
    """The transmitters and the receivers, in as many dimensions as the scan has."""
    sides = elements.faces(scan)
    if sides[0].centres.shape[1] != scan.ndim:
        raise InputError("tall elements make waves in 3D; give 3D positions, or an element_size of no height")
    return sides


def beam_fields(transmitters: Faces, receivers: Faces, wavenumber: float, beam: str) -> np.ndarray:
    """The field of every pair in water; NaN where a point source lies on the receiver."""
    if beam == "point":
        return elements.water_fields(transmitters, receivers, wavenumber)
    (sending, sent), (listening, heard) = (
        side.points(2 * np.pi / wavenumber) for side in (transmitters, receivers)
    )
    fields = np.zeros((len(transmitters), len(receivers)), complex)
    for i, j in np.ndindex(len(sent), len(heard)):
        apart = distances(sending[:, i], listening[:, j])
        fields += sent[i] * heard[j] * beam_profile(beam, sending.shape[-1], wavenumber, apart)
    return fields
