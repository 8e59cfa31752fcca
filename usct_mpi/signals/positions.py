"""Correcting the elements' positions from a scan's own fields, with no water shot."""

import logging
from dataclasses import replace

import numpy as np

from usct_mpi.core import geometry
from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.scan import Scan, distances, recorded
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share, world
from usct_mpi.signals.timing import Free, Timing, fit_beside_object, fit_timing

_log = logging.getLogger(__name__)

# Closer pairs, in wavelengths, hear each other's near field.
_NEAREST_PAIR = 3.0
_PAIRS_AN_UNKNOWN = 4
# In radians. Smaller errors than the first do no harm. Pairs that scatter beyond the second cross an object.
_HARMLESS, _UNEXPLAINED = 0.02, 0.2


def self_calibrated(scan: Scan, comm: Comm | None = None) -> Scan:
    """One slice, or a 3D scan, with its elements where its fields show them to be. Collective.

    The phase of a pair that passes beside the object measures the pair's distance. The elements move only if
    that halves what a phase for each element leaves unexplained at the lowest frequency, so that neither the
    object's scattering nor noise moves them, and if a higher frequency confirms the move.

    Fields with a water shot stay as they are. So do those from picked traces, whose whole band has given
    better positions than one frequency can.
    """
    comm = world(comm)
    assert scan.water_speed is not None and scan.frequencies is not None
    is_calibrated = scan.incident_fields is not None or "water_shot" in recorded(scan.record, "calibration")
    if is_calibrated or scan.beam != "point":
        return scan
    rising = np.argsort(scan.frequencies).tolist()
    nominal = Timing.nominal(scan, scan.water_speed)
    fit = _fitted(*_over_water(scan, rising[0], comm), nominal)
    if fit is None:
        return scan
    moved, in_water = fit
    if len(rising) > 1:
        ratios, omega = _over_water(scan, rising[len(rising) // 2], comm)
        if not _is_confirmed(ratios * in_water, omega * (moved.distances / moved.speed - nominal.times)):
            return scan
    # The fit keeps the array's size and changes the speed; here it is the speed that is known.
    centre = np.vstack([scan.transmitters, scan.receivers]).mean(0)
    transmitters, receivers = (
        centre + (positions - centre) * scan.water_speed / moved.speed
        for positions in (moved.transmitters, moved.receivers)
    )
    shifts = np.vstack([transmitters - scan.transmitters, receivers - scan.receivers])
    error = float(np.sqrt(np.mean(np.sum(shifts**2, axis=1))))
    _log.info(f"From the fields, the elements' positions were corrected by {error * 1e3:.3f} mm RMS.")
    record = {"position_error": error, "transmitters": transmitters.tolist(), "receivers": receivers.tolist()}
    return replace(
        scan,
        transmitters=transmitters,
        receivers=receivers,
        record=scan.record | {"self_calibration": record},
    )


def _over_water(scan: Scan, index: int, comm: Comm) -> tuple[np.ndarray, float]:
    """exp(iφ) for each pair's phase φ against water's at frequency `index`, or 0; and ω. Collective."""
    assert scan.water_speed is not None and scan.frequencies is not None
    omega = 2 * np.pi * float(scan.frequencies[index])
    with together(comm):
        mine = scan.fields[index, my_share(len(scan.transmitters), comm)]
    fields, wavenumber = np.concatenate(comm.allgather(mine)), omega / scan.water_speed
    apart = distances(scan.transmitters, scan.receivers) * wavenumber > 2 * np.pi * _NEAREST_PAIR
    usable = apart & np.isfinite(fields) & (fields != 0)
    water = np.nan_to_num(water_fields(*faces(scan), wavenumber))
    return np.exp(1j * np.angle(np.where(usable, fields, 0) * water.conj())) * usable, omega


def _phase_times(ratios: np.ndarray, omega: float, nominal: Timing) -> np.ndarray:
    """Each pair's phase as a time, in the cycle nearest to water's. The outer pairs give a source's phase."""
    usable = ratios != 0
    if not usable.any():
        return np.full(ratios.shape, np.nan)
    clearance = geometry.clearance(nominal.transmitters, nominal.receivers)
    source = np.sum(ratios * (clearance >= np.quantile(clearance[usable], 0.8)), axis=1, keepdims=True)
    return np.where(usable & (source != 0), nominal.times + np.angle(ratios * source.conj()) / omega, np.nan)


def _fitted(ratios: np.ndarray, omega: float, nominal: Timing) -> tuple[Timing, np.ndarray] | None:
    """The moved array and the pairs that it was fitted to, if the evidence for it is clear."""
    times = _phase_times(ratios, omega, nominal)
    elements = np.unique(np.vstack([nominal.transmitters, nominal.receivers]), axis=0)
    needed = _PAIRS_AN_UNKNOWN * (elements.size + len(times))
    if np.isfinite(times).sum() < needed:
        return None
    # The receivers' phases stay fixed: over so few angles, they cannot be told from radial errors.
    moved, in_water = fit_beside_object(times, nominal, Free.TRANSMITTER_DELAYS | Free.POSITIONS)
    if in_water.sum() < needed or moved.scatter * omega > _UNEXPLAINED:
        return None
    unmoved = fit_timing(np.where(in_water, times, np.nan), nominal, Free.DELAYS)
    return (moved, in_water) if unmoved.scatter > max(2 * moved.scatter, _HARMLESS / omega) else None


def _is_confirmed(ratios: np.ndarray, shifts: np.ndarray) -> bool:
    """Whether the phases of `ratios` agree no worse, source by source, once these `shifts` are taken off.

    At one frequency, a tank's echoes can be fitted by false positions. Those then spoil every other one.
    """
    before, after = (np.abs(each.sum(axis=1)).sum() for each in (ratios, ratios * np.exp(-1j * shifts)))
    return bool(after >= before)
