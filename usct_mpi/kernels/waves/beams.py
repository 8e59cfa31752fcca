"""The field of one element in water, in closed form."""

import numpy as np
from scipy import special

from usct_mpi.core.scan import distances


def beam_profile(beam: str, ndim: int, wavenumber: float, distance: np.ndarray) -> np.ndarray:
    """A unit source's field: (i/4)H₀⁽¹⁾(kr) or exp(ikr)/4πr for a point; J₀(kr) or j₀(kr) for "bessel"."""
    phase = wavenumber * distance
    if beam == "bessel":
        return (special.j0(phase) if ndim == 2 else np.sinc(phase / np.pi)) + 0j
    if ndim == 2:
        return 0.25j * special.j0(phase) - 0.25 * special.y0(phase)
    return np.exp(1j * phase) / (4 * np.pi * distance)


def water_fields(
    transmitters: np.ndarray, receivers: np.ndarray, wavenumber: float, beam: str = "point"
) -> np.ndarray:
    """The field of every pair; NaN where a point source lies on the receiver."""
    apart = distances(transmitters, receivers)
    singular = (wavenumber * apart < 1e-6) & (beam == "point")
    fields = beam_profile(beam, transmitters.shape[1], wavenumber, np.where(singular, 1.0, apart))
    return np.where(singular, np.nan, fields)
