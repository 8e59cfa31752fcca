"""From one picked slice's traces to the fields that ideal elements with the same faces would measure."""

import logging
from dataclasses import replace

import numpy as np

from usct_mpi.core.elements import point_field
from usct_mpi.core.errors import about
from usct_mpi.core.scan import Scan
from usct_mpi.parallel.world import Comm, my_share, share
from usct_mpi.signals import pairs
from usct_mpi.signals.calibration import half_turns
from usct_mpi.signals.directivity import Directivity
from usct_mpi.signals.frequencies import frequencies_for
from usct_mpi.signals.picks import Picks
from usct_mpi.signals.response import response_beside_object, response_in_water
from usct_mpi.signals.spectra import Gate, Gating, scan_spectra
from usct_mpi.signals.timing import Timing
from usct_mpi.signals.traces import Clock

_log = logging.getLogger(__name__)

# The gate stays open after the pulse, and then closes, for these shares of the time to cross the array. A
# path that is bent by θ is at most 1/cos(θ/2) as long as the straight one, which at 70° is 22% more.
_CODA, _CLOSING = 0.2, 0.08


@np.errstate(invalid="ignore")
def with_fields(
    picks: Picks, comm: Comm, *, max_frequency: float | None = None, frequencies: np.ndarray | None = None
) -> Scan:
    """The picked scan with fields. Collective.

    The `frequencies` are chosen from the data unless given. If none is usable, a warning says why and the
    scan comes back as it was.
    """
    gating, water = _gating(picks), picks.calibration.water
    if frequencies is None:
        frequencies = frequencies_for(picks, gating, max_frequency or np.inf, comm)
        if not len(frequencies):
            return picks.scan
    fields, in_water = scan_spectra(picks.scan, gating, frequencies, comm), None
    if water:
        with about("the water shot"):
            in_water = scan_spectra(water.scan, replace(gating, onsets=water.timing.times), frequencies, comm)
    directivity = Directivity(picks.scan, frequencies, picks.calibration.timing.speed)
    for n in range(len(frequencies))[my_share(len(frequencies), comm)]:
        twin = None if in_water is None else in_water[n]
        fields[n] = _calibrated(fields[n], twin, directivity.table(n), frequencies[n], picks)
    for rank in range(comm.size):
        comm.Bcast(fields[share(len(frequencies), rank, comm.size)], rank)
    if np.isfinite(fields).sum() < 0.2 * len(fields) * gating.usable.sum():
        _log.warning("most traces are clipped, so they give travel times but no fields; lower the gain")
        return picks.scan
    return replace(picks.scan, frequencies=frequencies, fields=fields, incident_fields=None, beam="point")


def _calibrated(
    spectra: np.ndarray, in_water: np.ndarray | None, directivity: np.ndarray, frequency: float, picks: Picks
) -> np.ndarray:
    """One frequency's fields, from the `spectra` of the slice and of any water shot."""
    calibration, water = picks.calibration, picks.calibration.water
    ndim, distance = (
        3 if calibration.survey.face_size.height else picks.scan.ndim,
        calibration.timing.distances,
    )
    omega = 2 * np.pi * frequency

    def point(speed: float) -> np.ndarray:
        return point_field(ndim, omega / speed, np.where(distance > 0, distance, np.nan))

    def relative(values: np.ndarray, timing: Timing) -> np.ndarray:
        """`values` divided by what point elements with this timing would record in water."""
        return np.asarray(values / point(timing.speed) * np.exp(-1j * omega * timing.delays))

    measured = relative(spectra, calibration.timing)
    measured *= np.cos(half_turns(calibration.reversed))
    if water and in_water is not None:
        twin = relative(in_water, water.timing) * np.cos(half_turns(water.reversed))
        response = response_in_water(twin, directivity, picks.scan)
    else:
        response = response_beside_object(measured, directivity, calibration, picks.scan)
    return np.asarray(response.removed_from(measured) * point(picks.water_speed))


def _gating(picks: Picks) -> Gating:
    """A pair whose pick was rejected still has a field, gated where its neighbours' arrivals are."""
    scan, calibration, excess = picks.scan, picks.calibration, picks.excess
    timing, pulse, rate = calibration.timing, calibration.survey.pulse, Clock.of(scan).rate
    found, distance = np.isfinite(excess), timing.distances
    around = pairs.local_mean(excess, scan.transmitters, scan.receivers, (5, 5))
    usable = found | (pairs.local_mean(1.0 * found, scan.transmitters, scan.receivers, (5, 5)) > 0.7)
    usable &= distance >= distance[found].min()
    usable[calibration.dead[0]] = usable[:, calibration.dead[1]] = False
    crossing = distance.max() / timing.speed * rate
    early = pulse.period + calibration.survey.face_size.lead / timing.speed * rate
    gate = Gate(
        int(2 * pulse.period), int(early + pulse.duration + _CODA * crossing), int(_CLOSING * crossing) + 1
    )
    return Gating(gate, timing.times + np.nan_to_num(np.where(found, excess, around)), early, usable)
