"""What physics says about a scan's numbers, so that a wrong unit or order is named and never imaged."""

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, distances, elements, is_reciprocal, one_slice, slice_count

TYPICAL_WATER_SPEED = 1500.0
WIDEST_ARRAY = 4.0
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}

# No soft tissue, and no bath, changes the mean speed along a path by more than this factor.
_SPEED_FACTOR = 1.25
_SLOWEST_LIGHT = 1e7
_SAMPLED_ROWS = 16


def check_plausible(scan: Scan) -> None:
    """Refuse a scan that is evidently not in SI units, absolute times and our order. Reads a few rows."""
    speed = scan.water_speed or TYPICAL_WATER_SPEED
    width = array_width(elements(scan))
    _check_medium(scan, speed, width)
    if scan.slice_z is not None and np.ptp(scan.slice_z) > WIDEST_ARRAY / 2:
        raise InputError(f"slice_z spans {np.ptp(scan.slice_z):.4g} m, so it seems to be in mm; give metres")
    if scan.frequencies is not None and speed / scan.frequencies.max() > 2 * width:
        raise InputError(
            f"at {scan.frequencies.max():g} Hz a wave is longer than the array is wide, "
            "so frequencies seem to be in kHz or MHz; give them in Hz"
        )
    if scan.traces is not None:
        _check_clock(scan, width / speed)
    if scan.travel_times is not None:
        _check_times(one_slice(scan, slice_count(scan) // 2), speed)


def array_width(positions: np.ndarray) -> float:
    """The longest side of the box around these positions."""
    return float(np.ptp(positions, axis=0).max())


def apparent_speed(distance: np.ndarray, times: np.ndarray) -> float | None:
    """The median of distance / time in the units given, or None unless most pairs are near it."""
    speeds = _speeds(distance, times)
    if not speeds.size:
        return None
    median = float(np.median(speeds))
    return median if np.mean(is_near(speeds, median)) > 0.6 else None


def is_near(speed: float | np.ndarray, water_speed: float) -> np.ndarray:
    """Whether a path through water and tissue can have this mean speed."""
    return np.logical_and(speed > water_speed / _SPEED_FACTOR, speed < water_speed * _SPEED_FACTOR)


def speed_scatter(distance: np.ndarray, times: np.ndarray) -> float:
    """How badly the times follow these distances, in any units: the mean of |log speed - its median|."""
    logs = np.log(_speeds(distance, times))
    # Capped, so that wild picks count as no more than wrong.
    return float(np.minimum(np.abs(logs - np.median(logs)), 0.5).mean()) if logs.size else np.inf


def _speeds(distance: np.ndarray, times: np.ndarray) -> np.ndarray:
    usable = np.isfinite(times) & (times > 0) & (distance > 0)
    with np.errstate(over="ignore"):
        return np.clip(distance[usable] / times[usable], 1e-100, 1e100)


def _check_medium(scan: Scan, speed: float, width: float) -> None:
    if speed >= _SLOWEST_LIGHT and scan.travel_times is None and scan.traces is None:
        return
    if not 100 < speed < 1e4:
        unit = "mm/µs or km/s" if 1 < speed < 2 else "another unit"
        raise InputError(f"water_speed is {speed:g}, so it seems to be in {unit}; give it in m/s")
    if width > WIDEST_ARRAY:
        raise InputError(f"the array is {width:.4g} m wide, so positions seem to be in mm or cm; give metres")
    if width == 0:
        raise InputError("all elements are at one point; give their positions in metres")


def _check_clock(scan: Scan, crossing_time: float) -> None:
    if (scan.sample_rate or 0) * crossing_time < 10:
        raise InputError(
            f"sample_rate is {scan.sample_rate:g}, so it seems to be in kHz or MHz; give it in Hz"
        )
    if 0 < (scan.demodulation_frequency or 0) * crossing_time < 1:
        raise InputError(
            f"demodulation_frequency is {scan.demodulation_frequency:g}, so it seems to be in kHz or MHz; "
            "give it in Hz"
        )
    if abs(scan.start_time) > 100 * crossing_time:
        raise InputError(f"start_time is {scan.start_time:g}, so it seems to be in µs; give it in seconds")


def _check_times(scan: Scan, water_speed: float) -> None:
    rows = np.unique(np.linspace(0, len(scan.transmitters) - 1, _SAMPLED_ROWS).astype(int))
    times = np.array([scan.travel_times[int(row)] for row in rows], float)
    distance = distances(scan.transmitters[rows], scan.receivers)
    # Zero and -1 are common marks of a missing pick; a slice with no picks is for its reader to report.
    if len(np.unique(times[np.isfinite(times) & (distance > 0) & (times != 0)])) < 2:
        return
    if len(scan.transmitters) == len(scan.receivers) and not is_reciprocal(scan):
        swapped = distances(scan.receivers[rows], scan.transmitters)
        if speed_scatter(swapped, times) < 0.5 * speed_scatter(distance, times) - 1e-6:
            raise InputError(
                "travel_times fit the positions only when transposed; give one row a transmitter"
            )
    speed = apparent_speed(distance, times)
    if speed is None:
        raise InputError(
            "travel_times do not grow with the distance between elements; if they are object minus water, "
            "use `usct import --relative`, and else check that the positions are in the times' order"
        )
    if not is_near(speed, water_speed):
        raise InputError(_wrong_speed(speed, water_speed))


def _wrong_speed(speed: float, water_speed: float) -> str:
    found = f"travel_times and positions give {speed:.4g} m/s, and water has {water_speed:g}"
    for name, unit in TIME_UNITS.items():
        if is_near(speed / unit, water_speed):
            return f"{found}, so the times seem to be in {name}; give them in seconds"
    return f"{found}; give absolute times in seconds and positions in metres, or convert with `usct import`"
