"""A first look at a scan, in a sample of its traces: the pulse, when it arrives, and the elements' faces."""

import logging
from dataclasses import dataclass

import numpy as np

from usct_mpi.core import geometry
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, distances
from usct_mpi.parallel.world import Comm
from usct_mpi.signals.directivity import FaceFilter
from usct_mpi.signals.face_fit import FaceFit
from usct_mpi.signals.face_size import FaceSize
from usct_mpi.signals.pulse import DirectWave, Moveout, Pulse, levelled
from usct_mpi.signals.spectra import Gate, gated_spectra
from usct_mpi.signals.traces import Clock, sample_shots

_log = logging.getLogger(__name__)

_FEWEST_SAMPLES = 16
# Pairs shorter than this share of the longest are left out.
_SHORTEST = 0.15
# Pairs whose faces weaken a part of the band to this share of the rest do not show the pulse's shape.
_WEAKEST_FACES = 0.15
# An amplitude is used if it is above this multiple of the noise, and above this share of the largest.
_ABOVE_NOISE, _WEAKEST_AMPLITUDE = 6.0, 0.03


@dataclass(frozen=True)
class Survey:
    """`pulse` is what point elements would record, and `face_filter` what faces of `face_size` make of it."""

    pulse: Pulse
    moveout: Moveout
    face_size: FaceSize
    faces_estimated: bool
    face_filter: FaceFilter


def survey(scan: Scan, comm: Comm, *, in_water: bool) -> Survey:
    """Survey a water shot, or a scan of an object. Collective.

    `in_water`, the pulse comes from the longest pairs. Otherwise it comes from the outermost pairs whose
    faces pass its whole band.
    """
    clock = Clock.of(scan)
    if clock.count < _FEWEST_SAMPLES:
        raise InputError(
            f"traces of {clock.count} samples are too short to pick; check the order of the axes"
        )
    traces, chosen = sample_shots(scan, comm)
    distance = distances(scan.transmitters, scan.receivers)[chosen]
    apart = distance > _SHORTEST * distance.max()
    if apart.sum() < 3:
        raise InputError(f"traces of shape {scan.traces.shape} are too few to pick")
    if np.count_nonzero(recorded := apart & (np.ptp(traces, axis=1) > 0)) >= 3:
        apart = recorded
    wave = DirectWave(traces[apart], distance[apart], clock.rate, clock.start)
    pulse, moveout = wave.pulse(distance[apart])

    clearance = geometry.clearance(scan.transmitters, scan.receivers)[chosen]
    used = apart if in_water else apart & (clearance >= np.quantile(clearance[apart], 0.5))
    size = _face_size(scan, _face_fit(scan, traces, chosen, used, pulse, moveout), in_water)
    # The last digits of a fit may differ from one processor to another.
    size = comm.bcast(size)

    face_filter = FaceFilter(size.on(scan), pulse.period, moveout.speed)
    filters = face_filter.spectra((chosen[0][apart], chosen[1][apart]), wave.length)
    strength = np.abs(pulse.spectrum(wave.length))
    passed = np.abs(filters[:, strength > strength.max() / 2])
    whole_band = passed.min(1) > _WEAKEST_FACES * passed.max(1)
    preference = (distance if in_water else clearance)[apart] * whole_band
    # Wide faces leave the whole band only to pairs that face each other, and those may cross the object.
    beside_object = None if in_water or whole_band.all() else used[apart]
    pulse, moveout = wave.pulse(preference, filters, beside_object)
    return Survey(pulse, moveout, size, size != FaceSize.of(scan), face_filter)


def _face_size(scan: Scan, fit: FaceFit, in_water: bool) -> FaceSize:
    size = fit.best()
    if not in_water or scan.element_size is None:
        return size
    if fit.in_main_lobes(size).is_doubtful(size):
        shown = fit.estimate()
        if fit.is_clearly_better(shown, size):
            _log.warning(
                f"the elements are taken to be {size}, as stated, but the water shot shows them to be "
                f"{shown}; check element_size and elevation_focus"
            )
    return size


def _face_fit(
    scan: Scan,
    traces: np.ndarray,
    chosen: tuple[np.ndarray, ...],
    used: np.ndarray,
    pulse: Pulse,
    moveout: Moveout,
) -> FaceFit:
    """A fit to the direct wave's amplitudes in the `used` traces, except weak or clipped ones."""
    clock, onsets = Clock.of(scan), moveout.times(distances(scan.transmitters, scan.receivers)[chosen])
    margin = int(2 * pulse.period)
    gate, opens = Gate(margin, pulse.duration + 2 * margin, margin), clock.samples(onsets) - margin
    cycles = np.linspace(0.4, 1.6, 11) / pulse.period
    cycles = cycles[: max(np.count_nonzero(cycles < 0.45), 1)]
    amplitudes = np.abs(gated_spectra(traces, opens, gate, cycles)).T
    sizes = np.abs(levelled(traces))
    # Arrivals fill only a little of a trace, so its median size is the noise's.
    noise = np.median(sizes, axis=1) / 0.6745 * np.linalg.norm(gate.weights)
    unclipped = np.abs(traces).max(1) < 0.98 * np.abs(traces).max()
    whole = (opens > 0) & (opens + margin + pulse.duration < clock.count)
    usual = np.quantile(amplitudes[:, used], 0.9, axis=1, keepdims=True)
    sound = (amplitudes > _ABOVE_NOISE * noise) & (amplitudes > _WEAKEST_AMPLITUDE * usual)
    in_band, by_shot = usual[:, 0] >= 0.2 * usual.max(), (len(np.unique(chosen[0])), -1)
    amplitudes = np.where(sound & used & unclipped & whole, amplitudes, np.nan)[in_band]
    wavenumbers = 2 * np.pi * cycles[in_band] * clock.rate / moveout.speed
    return FaceFit(scan, chosen, amplitudes.reshape(len(wavenumbers), *by_shot), wavenumbers)
