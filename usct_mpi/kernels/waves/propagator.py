"""One step of a march through water, on a periodic plane with an absorbing rim."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.lanes import aligned_zeros, load
from usct_mpi.kernels.waves import planes
from usct_mpi.kernels.waves.packs import WIDTH, get, packed, plus, put, times, zero
from usct_mpi.kernels.waves.planes import PlaneTransform, in_strips, plan_plane

# Waves are exact up to this sine of their angle from the march's direction, which is 67°. Steeper ones would
# leap over the rim, so k₀² gets an imaginary part, which grows to this share at 90°. That keeps P and Q
# smooth, and so short in space; a sharper end would leak a strong beam through the rim.
_EXACT_SINE, _GRAZING_LOSS = 0.92, 0.09
# Evanescent waves are faded out up to this multiple of the wavenumber.
_LAST_SINE = 1.1
# The nepers that a wave loses through two rims. A step that took more than this share would be unstable.
_RIM_LOSS, _MOST_ABSORBED = 4.0, 0.5


class Propagator(NamedTuple):
    """One step takes the spectrum û, with the sources ŵ on its plane, to phase · (û + obliquity · ŵ)."""

    transform: PlaneTransform
    phase: np.ndarray
    obliquity: np.ndarray
    absorption: np.ndarray  # In space: the share of the field that each step takes away.


@lru_cache(maxsize=32)
def plan_propagator(shape: tuple[int, ...], wavenumber: float, step: float, rim: int) -> Propagator:
    """For planes of `shape`, with a `rim` at each side. Lengths are in cells."""
    transform, frequencies = plan_plane(shape, _LAST_SINE * wavenumber / (2 * np.pi))
    sine = 2 * np.pi / wavenumber * np.linalg.norm(frequencies, axis=0)
    steep = np.maximum(sine - _EXACT_SINE, 0) / (1 - _EXACT_SINE)
    cosine = np.sqrt(1 - sine**2 + 1j * _GRAZING_LOSS * steep**2)
    fading = np.sin(np.pi / 2 * np.clip((_LAST_SINE - sine) / (_LAST_SINE - 1), 0, 1)) ** 2
    phase = fading * np.exp(1j * wavenumber * step * cosine)
    obliquity = aligned_zeros(sine.shape, np.float32)
    # The factor that the inverse transform leaves out goes in here.
    obliquity[:] = (1 / cosine).real / math.prod(shape)
    depths = [
        np.maximum(abs(np.arange(count) - (count - 1) / 2) + rim - count / 2, 0) / rim for count in shape
    ]
    nepers = _RIM_LOSS * step / rim * sum(np.meshgrid(*depths, indexing="ij"))
    absorption = aligned_zeros((math.prod(shape) // WIDTH, WIDTH), np.float32)
    absorption[:] = in_strips(np.minimum(1 - np.exp(-nepers), _MOST_ABSORBED))
    return Propagator(transform, packed(phase), obliquity, absorption)


@inlined
def absorb(absorption: np.ndarray, plane: np.ndarray, start: int, stop: int) -> None:
    """Replace the field by the rim's sources, between two packs."""
    for at in range(start, stop):
        share, value = zero()[0] - load(absorption, at, WIDTH), get(plane, at)
        put(plane, at, (value[0] * share, value[1] * share))


@kernel
def propagate(propagator: Propagator, plane: np.ndarray, spectrum: np.ndarray) -> None:
    """From the half-transformed sources on one plane to the half-inverted field on the next."""
    transform, phase, obliquity = propagator.transform, propagator.phase, propagator.obliquity
    work = transform.work
    for first in range(0, len(spectrum), len(work)):
        count = min(len(work), len(spectrum) - first)
        planes.finish_transform(transform, plane, first, count)
        for at in range(count):
            sources, factor = get(work, at), load(obliquity, first + at, WIDTH)
            field = plus(get(spectrum, first + at), (sources[0] * factor, sources[1] * factor))
            field = times(field, get(phase, first + at))
            put(spectrum, first + at, field)
            put(work, at, field)
        planes.start_inverse(transform, plane, first, count)
