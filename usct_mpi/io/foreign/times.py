"""Travel times: settling their units by physics, and making them absolute."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from usct_mpi.core.errors import InputError, about
from usct_mpi.core.estimate_checks import HARMLESS_SYSTEM_DELAY
from usct_mpi.core.plausibility import TIME_UNITS, TYPICAL_WATER_SPEED, apparent_speed, is_near
from usct_mpi.core.scan import Scan
from usct_mpi.core.water import (
    estimate_system_delay,
    speed_beside_object,
    water_speed_from_times,
)
from usct_mpi.io.foreign.axes import Times
from usct_mpi.io.foreign.gathering import gather
from usct_mpi.io.foreign.geometry import Geometry, checked, in_metres, possible_units
from usct_mpi.io.foreign.labels import LENGTH_UNITS
from usct_mpi.io.foreign.lazy import stacked
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.repeats import merge_repeats
from usct_mpi.io.foreign.sources import split_source
from usct_mpi.io.foreign.stacks import slice_heights

# The larger delays that an object causes, as a share of the time across the array.
_USUAL_DELAYS = (3e-4, 0.06)
_LARGEST_DELAY = 0.2
# In times across the array. A later time is a mark such as 9999, and no arrival.
_LATEST_TIME = 3.0
_HARMLESS_SPEED_ERROR = 10.0


def times_scan(sources: Sequence[str], options: Options, geometry: Geometry | None = None) -> Scan:
    """A scan from one source of times, or from one for each slice or for each shot."""
    if options.relative and options.water_speed is None:
        raise InputError(
            f"{sources[0]}: times relative to water need its speed; give --water-speed or --water-temperature"
        )
    geometry, sources, read = gather(sources, options, geometry)
    # The middle of a stack is the likeliest to hold the object, so it settles what all slices share.
    middle = len(sources) // 2
    with about(split_source(sources[middle])[0]):
        given = _cleared(read(middle), options)
        if not np.isfinite(given.values).any():
            raise InputError("holds no measured time; check the variable, or leave the file out")
        array, unit = _settle_units(
            given.values, given.unit, _better_reading(given, geometry, options), options
        )
        times = _absolute(given, unit, array, options)
        water_speed = _water_speed(times, array, options)
    array = array if given.heights is None else replace(array, heights=given.heights)

    def open_slice(index: int) -> np.ndarray:
        with about(split_source(sources[index])[0]):
            values = (
                times
                if index == middle
                else _further_slice(read(index), sources[index], unit, array, options)
            )
            if values.ndim != 2:
                raise InputError("holds a stack of its own; give it alone, or give one file for each slice")
        return values

    stack = stacked(open_slice, (len(sources), *times.shape[-2:]), times.dtype) if len(sources) > 1 else times
    return Scan(
        array.transmitters,
        array.receivers,
        stack,
        water_speed=water_speed,
        slice_z=slice_heights(len(stack) if stack.ndim == 3 else None, array, options),
    )


def _better_reading(times: Times, geometry: Geometry, options: Options) -> Geometry:
    """A column that counts the elements may also be a coordinate, as the z of a helix is."""
    if (
        geometry.rival is None
        or options.relative
        or times.misfit(geometry.rival) >= 0.5 * times.misfit(geometry)
    ):
        return geometry
    options.announce("the times fit far better with that column as a coordinate, so it is one")
    return checked(geometry.rival, options)


def _cleared(times: Times, options: Options) -> Times:
    """With NaN for what is no number, or among delays was evidently not measured."""
    values = np.where(np.isfinite(times.values), times.values, np.nan)
    if options.relative:
        _clear_unused_triangle(values, options)
        _clear_unused_elements(values, options)
    return times._replace(values=values, unit=options.time_unit or times.unit)


def _further_slice(
    times: Times, source: str, usual_unit: float, geometry: Geometry, options: Options
) -> np.ndarray:
    times = _cleared(times, options)
    if not (np.isfinite(times.values) if options.relative else times.values > 0).any():
        options.announce(f"{source} holds no measured time", logging.WARNING)
        return np.full_like(times.values, np.nan)
    # A slice that misses the object has no delays to tell their unit by.
    stated = times.unit or (usual_unit if options.relative else None)
    return _absolute(times, _settle_units(times.values, stated, geometry, options)[1], geometry, options)


def _clear_unused_triangle(times: np.ndarray, options: Options) -> None:
    """Zero is a valid delay, but a whole triangle of zeros facing one of measurements was never filled."""
    if times.shape[-1] == times.shape[-2] > 3:
        below = np.tri(times.shape[-1], k=-1, dtype=bool)
        for unused, used in ((below, below.T), (below.T, below)):
            if (times[..., unused] == 0).all() and np.nan_to_num(times[..., used]).any():
                options.announce("one triangle of the times is all zero, and is taken as not measured")
                times[..., unused] = np.nan


def _clear_unused_elements(times: np.ndarray, options: Options) -> None:
    """Nor was an element whose delays are all zero, where those of the others seldom are."""
    for axis in (-1, -2):
        zeros = (times == 0).sum(axis, keepdims=True) / np.maximum(
            np.isfinite(times).sum(axis, keepdims=True), 1
        )
        usual = np.median(zeros, axis=(-1, -2), keepdims=True)
        # A triangle's last rows are so short that they may be zero by chance.
        unused = (zeros == 1) & (usual < 0.8) & (np.isfinite(times).mean(axis, keepdims=True) > 0.5)
        if unused.any():
            options.announce("elements whose delays are all zero are taken as not measured")
            times[np.broadcast_to(unused, times.shape)] = np.nan


def _settle_units(
    times: np.ndarray, unit: float | None, geometry: Geometry, options: Options
) -> tuple[Geometry, float]:
    """The geometry in metres, and the unit of the times in seconds."""
    water_speed = options.water_speed or TYPICAL_WATER_SPEED
    sample = times[:: 1 + len(times) // 8] if times.ndim == 3 else times
    speed = apparent_speed(np.broadcast_to(geometry.distances, sample.shape), sample)
    lengths = {"": geometry.unit} if geometry.unit else {n: LENGTH_UNITS[n] for n in possible_units(geometry)}
    durations = {"": unit} if unit else TIME_UNITS
    fitting = [
        (length, duration)
        for length in lengths
        for duration in durations
        if speed and is_near(speed * lengths[length] / durations[duration], water_speed)
    ]
    if options.relative:
        if fitting:
            raise InputError(
                "the times are as long as sound takes through water, so absolute; drop --relative"
            )
        geometry = in_metres(geometry, options)
        return geometry, _delay_unit(sample, unit, geometry.width / water_speed, options)
    if not fitting:
        raise _misfit(speed, unit, in_metres(geometry, options).width / geometry.width, geometry, water_speed)
    length, duration = fitting[0]
    for what, name in (("positions", length), ("times", duration)):
        if name not in ("", "m", "s"):
            options.announce(f"{what} are in {name}, by the speed of sound")
    return in_metres(replace(geometry, unit=lengths[length]), options), durations[duration]


def _misfit(
    speed: float | None, unit: float | None, metres: float, geometry: Geometry, water_speed: float
) -> InputError:
    if speed is None:
        return InputError(
            "the times do not grow with the distance between elements; give --relative if they are object "
            f"minus water, and else check that {geometry.source} lists the elements in the times' order"
        )
    return InputError(
        f"{'in the unit stated' if unit else 'in seconds'} the times give "
        f"{speed * metres / (unit or 1):.4g} m/s, "
        f"and water has {water_speed:g}; give --time-unit (for counts of samples, their interval), "
        "--length-unit or --relative, and take off any system delay"
    )


def _delay_unit(delays: np.ndarray, stated: float | None, crossing_time: float, options: Options) -> float:
    sizes = np.abs(delays[np.isfinite(delays) & (delays != 0)])
    large = float(np.quantile(sizes, 0.9)) if sizes.size else 0.0
    if large * (stated or 1) < _LARGEST_DELAY * crossing_time:
        return stated or 1.0
    low, high = (share * crossing_time for share in _USUAL_DELAYS)
    name = next((name for name, unit in TIME_UNITS.items() if low < large * unit < high), None)
    # Small whole numbers are more likely counts of samples than of µs or ns.
    if stated or name is None or (large < 200 and not (sizes % 1).any()):
        cause = (
            "more than tissue can cause in the unit stated" if stated else "which does not tell their unit"
        )
        raise InputError(f"the delays reach {large:.3g}, {cause}; give --time-unit, such as us, ns or 80ns")
    options.announce(f"times are in {name}, by the size of the delays")
    return TIME_UNITS[name]


def _absolute(times: Times, unit: float, geometry: Geometry, options: Options) -> np.ndarray:
    """In seconds, with one time for each pair, and NaN for the marks of missing picks."""
    distance = geometry.distances
    latest = _LATEST_TIME * distance.max() / (options.water_speed or TYPICAL_WATER_SPEED)
    seconds = _in_seconds(times.values, unit, distance, latest, options)
    if times.repeats:
        cells, picks = times.repeats
        picks = _in_seconds(picks, unit, distance.flat[cells % distance.size], latest, options)
        merge_repeats(seconds, cells, picks, options)
    return seconds


def _in_seconds(
    times: np.ndarray, unit: float, distance: np.ndarray, latest: float, options: Options
) -> np.ndarray:
    seconds = times * unit
    if options.relative and options.water_speed:
        seconds += distance / options.water_speed
    if ((seconds <= 0) & (distance > 0)).any():
        options.announce("travel times of zero or less are taken as not measured")
    too_late = seconds > latest
    if too_late.any():
        options.announce(
            f"times such as {times[too_late][0]:g} are too late for sound, and taken as not measured"
        )
    return np.where((seconds > 0) & ~too_late, seconds, np.nan)


def _water_speed(times: np.ndarray, geometry: Geometry, options: Options) -> float:
    """The speed given, or else that of the data, with a warning where absolute times contradict it."""
    if options.relative and options.water_speed:
        return options.water_speed
    measured = geometry.transmitters, geometry.receivers, times
    delay = estimate_system_delay(np.broadcast_to(geometry.distances, times.shape), times)
    is_delayed = abs(delay) > HARMLESS_SYSTEM_DELAY
    if is_delayed:
        options.announce(
            f"the times seem to include a system delay of {1e6 * delay:.2f} µs, which distorts the image; "
            "take it off, or import object minus water with --relative",
            logging.WARNING,
        )
    if options.water_speed is None:
        speed = (speed_beside_object(*measured) if is_delayed else None) or water_speed_from_times(*measured)
        options.announce(f"water has {speed:.1f} m/s, by the pairs that cross nothing else")
        return speed
    found = None if is_delayed else speed_beside_object(*measured)
    if found and abs(found - options.water_speed) > _HARMLESS_SPEED_ERROR:
        options.announce(
            f"the times give water {found:.1f} m/s, and not {options.water_speed:.1f}; check the value given",
            logging.WARNING,
        )
    return options.water_speed
