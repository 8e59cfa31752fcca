"""Correcting the elements' positions from a scan's own fields, with no water shot."""

import logging
from dataclasses import replace

import numpy as np

from usct_mpi.core import geometry
from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.scan import Scan, distances
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share, world
from usct_mpi.signals.timing import Free, Timing, fit_beside_object, fit_timing

_log = logging.getLogger(__name__)

# Closer pairs, in wavelengths, hear each other's near field.
_NEAREST_PAIR = 3.0
_PAIRS_AN_UNKNOWN = 4
# In radians: errors below the first do no harm, and a fit that leaves more than the second is not of water.
_HARMLESS, _UNEXPLAINED = 0.02, 0.2


def self_calibrated(scan: Scan, comm: Comm | None = None) -> Scan:
    """One slice, or a 3D scan, with its elements where its fields show them to be. Collective.

    The phase of a pair that passes beside the object measures the pair's distance. The scan comes back as
    it is unless moving the elements halves what a phase for each element leaves unexplained, so neither an
    object's scattering nor noise moves them. A water shot has corrected them already.
    """
    comm = world(comm)
    assert scan.water_speed is not None and scan.frequencies is not None
    has_water_shot = scan.incident_fields is not None or scan.record.get("calibration", {}).get("water_shot")
    if has_water_shot or scan.beam != "point":
        return scan
    lowest = int(scan.frequencies.argmin())
    omega = 2 * np.pi * scan.frequencies[lowest]
    with together(comm):
        mine = scan.fields[lowest, my_share(len(scan.transmitters), comm)]
    still = np.zeros(len(scan.transmitters)), np.zeros(len(scan.receivers))
    nominal = Timing(scan.transmitters, scan.receivers, scan.water_speed, 0.0, *still)
    water = water_fields(*faces(scan), omega / scan.water_speed)
    moved = _fitted(_phase_times(np.concatenate(comm.allgather(mine)), water, nominal, omega), nominal, omega)
    if moved is None:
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


def _phase_times(fields: np.ndarray, water: np.ndarray, nominal: Timing, omega: float) -> np.ndarray:
    """Each pair's phase as a time, in the cycle nearest to water's, with the outer pairs' taken as 0."""
    wavenumber = omega / nominal.speed
    apart = distances(nominal.transmitters, nominal.receivers) * wavenumber > 2 * np.pi * _NEAREST_PAIR
    usable = apart & np.isfinite(fields) & (fields != 0)
    if not usable.any():
        return np.full(fields.shape, np.nan)
    turns = np.exp(1j * np.angle(np.where(usable, fields, 0) * np.nan_to_num(water).conj())) * usable
    clearance = geometry.clearance(nominal.transmitters, nominal.receivers)
    source = np.sum(turns * (clearance >= np.quantile(clearance[usable], 0.8)), axis=1, keepdims=True)
    return np.where(usable & (source != 0), nominal.times + np.angle(turns * source.conj()) / omega, np.nan)


def _fitted(times: np.ndarray, nominal: Timing, omega: float) -> Timing | None:
    """The moved array, if the evidence for it is clear."""
    elements = np.unique(np.vstack([nominal.transmitters, nominal.receivers]), axis=0)
    needed = _PAIRS_AN_UNKNOWN * (elements.size + len(times))
    if np.isfinite(times).sum() < needed:
        return None
    # The receivers' phases stay fixed: seen over so few angles, they would pass for radial errors.
    moved, in_water = fit_beside_object(times, nominal, Free.TRANSMITTER_DELAYS | Free.POSITIONS)
    if in_water.sum() < needed or moved.scatter * omega > _UNEXPLAINED:
        return None
    unmoved = fit_timing(np.where(in_water, times, np.nan), nominal, Free.DELAYS)
    return moved if unmoved.scatter > max(2 * moved.scatter, _HARMLESS / omega) else None
