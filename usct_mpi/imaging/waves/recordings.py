"""A scan's fields, checked and calibrated, one frequency at a time."""

import numpy as np
from scipy import optimize

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, array_centre, distances, elements
from usct_mpi.core.units import format_frequency
from usct_mpi.kernels.waves.beams import water_fields
from usct_mpi.operators.waves.recording import Recording
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share
from usct_mpi.signals.gains import calibrated, coherence, levelled

# Real elements are no point sources to their neighbours: those within 45° on a ring are left out.
_NEAREST_CHORD = 0.38
_WATER_SPEEDS = (1380.0, 1620.0)


def read_recording(scan: Scan, index: int, width: float, comm: Comm) -> Recording:
    """Frequency `index` for a field of view this wide, less the transmitters with no data. Collective."""
    assert scan.frequencies is not None and scan.water_speed is not None
    frequency = float(scan.frequencies[index])
    wavenumber = 2 * np.pi * frequency / scan.water_speed
    water = _water(scan, wavenumber)
    total = _read(scan.fields, index, comm) * (water != 0)
    incident = total if scan.incident_fields is None else _read(scan.incident_fields, index, comm)
    used = (total != 0) & (incident != 0)
    total, incident, water = total * used, incident * used, water * used
    if used.any():
        for name, values in (("fields", total), ("incident_fields", incident)):
            _check_convention(name, values, water, frequency)
        if scan.incident_fields is not None:
            offsets = _offsets(scan)
            crossing = (offsets * sum(_radii(scan)) < width) & (scan.beam == "point")
            total = calibrated(total, incident, water, offsets, crossing)
        total = levelled(total, water)
    recording = Recording(
        frequency, wavenumber, scan.beam, scan.transmitters, scan.receivers, total, water * (total != 0)
    )
    # One pair says nothing once its source's strength is unknown.
    return recording.rows(np.count_nonzero(total, axis=1) > 1)


def water_speed_from_fields(scan: Scan) -> float:
    """The speed at which one slice's phases agree best with water's, on the pairs that pass furthest out."""
    assert scan.frequencies is not None
    index = int(np.argmin(scan.frequencies))
    omega = 2 * np.pi * scan.frequencies[index]
    rows = slice(None, None, max(len(scan.transmitters) // 32, 1))
    measured = _finite((scan.fields if scan.incident_fields is None else scan.incident_fields)[index, rows])
    measured *= _apart_enough(scan)[rows]
    if scan.incident_fields is None and measured.any():
        offsets = _offsets(scan)[rows]
        measured *= offsets >= np.quantile(offsets[measured != 0], 0.7)

    def disagreement(speed: float) -> float:
        water = _finite(water_fields(scan.transmitters[rows], scan.receivers, omega / speed, scan.beam))
        # The other time convention is named later, and needs the right speed for that.
        return -max(coherence(water, measured), coherence(water, measured.conj()))

    turns = omega * np.ptp(elements(scan), axis=0).max() * (1 / _WATER_SPEEDS[0] - 1 / _WATER_SPEEDS[1])
    speeds = np.linspace(*_WATER_SPEEDS, int(np.clip(turns, 16, 1000)))
    best = int(np.argmin([disagreement(speed) for speed in speeds]))
    if not 0 < best < len(speeds) - 1 or disagreement(speeds[best]) > -0.6:
        raise InputError("the water's speed cannot be told from these fields; give water_speed, in m/s")
    return float(optimize.minimize_scalar(disagreement, bounds=speeds[[best - 1, best + 1]]).x)


def _read(values: np.ndarray, index: int, comm: Comm) -> np.ndarray:
    """Each rank reads its own transmitters; calibration then needs them all."""
    with together(comm):
        mine = _finite(values[index, my_share(values.shape[1], comm)])
    return np.concatenate(comm.allgather(mine))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0).astype(complex)


def _water(scan: Scan, wavenumber: float) -> np.ndarray:
    return _finite(water_fields(scan.transmitters, scan.receivers, wavenumber, scan.beam)) * _apart_enough(
        scan
    )


def _apart_enough(scan: Scan) -> np.ndarray:
    sending, receiving = _radii(scan)
    nearest = _NEAREST_CHORD * (sending + receiving) if scan.beam == "point" else 0
    return distances(scan.transmitters, scan.receivers) >= nearest


def _radii(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    centre = array_centre(scan)[None]
    return distances(scan.transmitters, centre), distances(centre, scan.receivers)


def _offsets(scan: Scan) -> np.ndarray:
    """How far from the array's centre each pair's line passes, from 0 through it to 1 along its rim."""
    sending, receiving = _radii(scan)
    chord = distances(scan.transmitters, scan.receivers)
    along = (sending**2 - receiving**2 + chord**2) / np.maximum(2 * chord, 1e-12)
    return np.sqrt(np.maximum(sending**2 - along**2, 0)) / np.maximum((sending + receiving) / 2, 1e-12)


def _check_convention(name: str, values: np.ndarray, water: np.ndarray, frequency: float) -> None:
    ours, other = coherence(water, values), coherence(water, values.conj())
    chance = np.sqrt(np.count_nonzero(values.any(axis=1)) / np.count_nonzero(values))
    if other > 1.3 * ours and other > 1.5 * chance:
        raise InputError(
            f"{name} at {format_frequency(frequency)} fit the time convention exp(+iωt), "
            "and a scan holds exp(−iωt); store their complex conjugate"
        )
