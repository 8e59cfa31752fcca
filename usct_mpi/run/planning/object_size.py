"""How much of the array the object fills, which sets the cost of waves, from the pairs that it delays."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.core import geometry
from usct_mpi.core.scan import Scan, distances, one_slice
from usct_mpi.core.settings import Settings
from usct_mpi.imaging.waves.phase_start import needs_a_start, phase_shifts
from usct_mpi.parallel.world import ALONE
from usct_mpi.signals.traces import sample_shots

_SAMPLED_TRANSMITTERS, _BANDS = 128, 40
# A band of pairs meets the object if its delays exceed the quietest band's by this share of the most.
_NOTICEABLE = 0.2


@dataclass(frozen=True)
class ObjectSize:
    """`width` is None where the data do not show it. From water, the first stage cannot know it."""

    width: float | None = None
    from_water: bool = False


def object_size(scan: Scan, settings: Settings, has_start: bool, water: Scan | None = None) -> ObjectSize:
    """For one slice, in one process. Unpicked traces show it only beside a `water` shot."""
    assert scan.water_speed is not None
    if scan.travel_times is not None:
        return size_from_times(scan)
    if scan.fields is None and water is not None and water.traces.shape[-3:] == scan.traces.shape:
        return _size_from_traces(scan, one_slice(water, 0))
    if scan.fields is None or (shifts := phase_shifts(scan, settings, ALONE)) is None:
        return ObjectSize(from_water=not has_start)
    recording, cycles = shifts
    width = _width(cycles, recording.transmitters.centres, recording.receivers.centres)
    return ObjectSize(width, not (has_start or needs_a_start(cycles)))


def size_from_times(scan: Scan) -> ObjectSize:
    assert scan.water_speed is not None
    rows = slice(None, None, -(-len(scan.transmitters) // _SAMPLED_TRANSMITTERS))
    ends, times = (scan.transmitters[rows], scan.receivers), scan.travel_times[rows]
    return ObjectSize(_width(np.where(times > 0, times - distances(*ends) / scan.water_speed, np.nan), *ends))


def _size_from_traces(scan: Scan, water: Scan) -> ObjectSize:
    """A pair that meets the object correlates worse with its trace in water."""
    (ours, pairs_sampled), (plain, _) = sample_shots(scan, ALONE), sample_shots(water, ALONE)
    changes = np.full(scan.traces.shape[:2], np.nan)
    with np.errstate(invalid="ignore"):
        alike = np.sum(ours * plain, axis=1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(plain, axis=1)
    changes[pairs_sampled] = np.sqrt(np.maximum(1 - alike, 0))
    return ObjectSize(_width(changes, scan.transmitters, scan.receivers))


def _width(delays: np.ndarray, transmitters: np.ndarray, receivers: np.ndarray) -> float | None:
    known = np.isfinite(delays)
    if known.sum() < 10 * _BANDS:
        return None
    clearance = geometry.clearance(transmitters, receivers)[known]
    bands = np.array_split(np.argsort(clearance), _BANDS)
    sizes = np.array([np.quantile(np.abs(delays[known][band]), 0.8) for band in bands])
    met = np.flatnonzero(sizes > sizes.min() + _NOTICEABLE * np.ptp(sizes))
    return 2 * float(clearance[bands[met[-1]]].max()) if met.size else None
