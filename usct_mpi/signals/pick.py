"""From one slice's traces to calibrated travel times."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, distances, is_reciprocal
from usct_mpi.core.units import format_frequency
from usct_mpi.parallel.world import Comm, world
from usct_mpi.signals import pairs
from usct_mpi.signals.arrivals import Arrivals, find_arrivals, find_pulse
from usct_mpi.signals.calibration import (
    Calibration,
    calibrate,
    calibrate_on_object,
    check_same_scanner,
    half_turns,
    polarity,
)
from usct_mpi.signals.pickers import PICKERS
from usct_mpi.signals.pulse import Moveout
from usct_mpi.signals.screening import cycle_skips
from usct_mpi.signals.timing import Free, Timing, fit_beside_object
from usct_mpi.signals.traces import Clock

_log = logging.getLogger(__name__)

SIDES = ("transmitter", "receiver")
_NEEDS_WATER = ["small position errors", "directivity", "each element's frequency response"]
# With fewer samples a period, the top of a pulse's band is aliased.
_FEWEST_SAMPLES = 3.5
# Tissue changes the time of the outermost pairs by less than this share.
_LARGEST_OUTER_CHANGE = 0.05


def pick(
    scan: Scan, water: Scan | Calibration | None = None, *, picker: str = PICKERS[0], comm: Comm | None = None
) -> Scan:
    """One slice, or a 3D scan, with travel times, their quality and record["calibration"]. Collective.

    `water` is a water shot, or what `calibrate` made of one, whose picker is then used. A `water_speed` that
    the scan states is kept: the times are the object's delays added to those of that water.
    """
    comm = world(comm)
    if isinstance(water, Scan):
        check_same_scanner(scan, water)
        water = calibrate(water, picker=picker, comm=comm)
    if water is None:
        state, arrivals = calibrate_on_object(scan, picker, comm)
    else:
        state, arrivals = _on_the_day(scan, water, comm)
    timing, period = state.timing, state.pulse.period / Clock.of(scan).rate
    excess = arrivals.picks(state.phases) - state.bias - timing.times
    excess[state.dead[0]] = excess[:, state.dead[1]] = np.nan
    skipped = cycle_skips(excess, scan.transmitters, scan.receivers, period)
    excess[skipped] = np.nan
    if np.isnan(excess).all():
        raise InputError(
            "no pick agrees with its neighbours; check the positions and the order of the elements"
        )
    speed = scan.water_speed or timing.speed
    record = _record(scan, state, arrivals, skipped)
    if isinstance(water, Calibration):
        record |= {"water_shot_speed": water.timing.speed, "water_shot_delay": water.timing.system_delay}
        for side, then, now in zip(SIDES, water.reversed, state.reversed, strict=True):
            record[f"rewired_{side}s"] = np.flatnonzero(then != now).tolist()
    return replace(
        scan,
        transmitters=timing.transmitters,
        receivers=timing.receivers,
        travel_times=timing.distances / speed + excess,
        pick_quality=_quality(excess, arrivals, state.phases, period, is_reciprocal(scan)),
        water_speed=speed,
        record=scan.record | {"calibration": record},
    )


def announce(picked: Scan) -> None:
    """Tell the user what picking found, and what it could not."""
    record = picked.record["calibration"]
    source = "the water shot" if record["water_shot"] else "the pairs that cross only water"
    delays = np.concatenate([record[f"{side}_delays"] for side in SIDES])
    _log.info(
        f"From {source}: water {record['water_speed']:.2f} m/s, system delay "
        f"{record['system_delay'] * 1e6:.3f} µs, element delays {delays.std() * 1e9:.0f} ns RMS."
    )
    if record["position_error"]:
        _log.info(f"The elements' positions were corrected by {record['position_error'] * 1e3:.3f} mm RMS.")
    if record["not_estimated"]:
        _log.info(f"With no water shot (--water) these stay unknown: {', '.join(record['not_estimated'])}.")
    if tone := record.get("removed_tone"):
        _log.info(f"Continuous interference, strongest at {format_frequency(tone)}, was removed.")
    for fault in ("dead", "reversed", "clipped"):
        for side in SIDES:
            if numbers := record.get(f"{fault}_{side}s"):
                listed = ", ".join(map(str, numbers[:12])) + (", ..." if len(numbers) > 12 else "")
                _log.info(f"{fault.capitalize()} {side}s, counted from 0: {listed}.")
    _log.info(
        f"Picked {np.isfinite(picked.travel_times).sum():,} of {picked.travel_times.size:,} traces by "
        f"{record['picker']}; {record['clipped_traces']:,} are clipped, and {record['cycle_skips']:,} cycle "
        "skips were rejected."
    )
    _warn_of_doubts(picked)


def _warn_of_doubts(picked: Scan) -> None:
    record, clock = picked.record["calibration"], Clock.of(picked)
    if (samples := clock.rate / record["pulse_frequency"]) < _FEWEST_SAMPLES:
        _log.warning(
            f"the pulse has only {samples:.1f} samples a period, so picks may skip cycles; record 4 or more"
        )
    onsets = distances(picked.transmitters, picked.receivers) / record["water_speed"] + record["system_delay"]
    if (lost := np.mean(clock.samples(onsets) >= clock.count)) > 0.02:
        _log.warning(
            f"the traces end before {lost:.0%} of the pairs arrive, and those are the paths through the "
            f"middle; record until {1.1e6 * onsets.max():.0f} µs"
        )
    if picked.water_speed and abs(record["water_speed"] / picked.water_speed - 1) > 0.002:
        _log.warning(
            f"the scan states water at {picked.water_speed:.1f} m/s, which is used, but its traces give "
            f"{record['water_speed']:.1f}; check the temperature and the array's size"
        )


def _on_the_day(scan: Scan, water: Calibration, comm: Comm) -> tuple[Calibration, Arrivals]:
    """The object's arrivals, and the calibration with whatever has changed since the water shot."""
    assert water.water is not None
    check_same_scanner(scan, water.water)
    period = water.pulse.period / Clock.of(scan).rate
    moveout = Moveout(water.timing.speed, water.timing.system_delay)
    arrivals = find_arrivals(scan, water.pulse, moveout, water.picker, comm)
    if _out_of_step(arrivals, water.timing, period):
        moveout = find_pulse(scan, comm, in_water=False)[1]
        arrivals = find_arrivals(scan, water.pulse, moveout, water.picker, comm)
    flipped = polarity(pairs.complex_factors(np.exp(1j * (arrivals.phase - water.phases))))
    phases = water.phases + half_turns(flipped)
    timing = _drifted(arrivals.peak_times(phases), water.timing, period)
    if _out_of_step(arrivals, timing, period):
        raise InputError(
            "even its outermost pairs arrive at other times than in the water shot, by more than tissue can "
            "cause; check start_time in both, or leave out --water"
        )
    state = replace(
        water,
        timing=timing,
        phases=phases,
        reversed=(water.reversed[0] ^ flipped[0], water.reversed[1] ^ flipped[1]),
        dead=(water.dead[0] | arrivals.dead[0], water.dead[1] | arrivals.dead[1]),
    )
    return state, arrivals


def _out_of_step(arrivals: Arrivals, timing: Timing, period: float) -> bool:
    """Whether the pairs that pass furthest out are so early or late that the trigger must have moved."""
    clearance = pairs.clearance(timing.transmitters, timing.receivers) + 0 * arrivals.onset
    outer = clearance >= np.nanquantile(clearance, 0.85)
    allowed = period + _LARGEST_OUTER_CHANGE * np.median(timing.distances[outer]) / timing.speed
    return bool(abs(np.median((arrivals.onset - timing.times)[outer])) > allowed)


def _drifted(times: np.ndarray, timing: Timing, period: float) -> Timing:
    """Follow the water's temperature and the trigger, if some pairs evidently cross only water.

    A trigger that jitters gives each shot a delay of its own.
    """
    for free in (Free.NOTHING, Free.TRANSMITTER_DELAYS):
        drifted, in_water = fit_beside_object(times, timing, free)
        if in_water.sum() >= 50 and drifted.scatter < 3 * timing.scatter + period / 200:
            changed = pairs.scatter((drifted.times - timing.times)[in_water]) > drifted.scatter
            return drifted if changed and abs(drifted.speed / timing.speed - 1) < 0.02 else timing
    return timing


def _quality(
    excess: np.ndarray, arrivals: Arrivals, phases: np.ndarray, period: float, reciprocal: bool
) -> np.ndarray:
    """σ₀² / (σ₀² + σ²), where σ is a pick's own error, and σ₀ what diffraction leaves in the best of them."""
    variance = (3 * arrivals.jitter) ** 2
    variance += (arrivals.slip(phases) / 2) ** 2 + arrivals.clipped * (period / 10) ** 2
    if reciprocal:
        variance += np.nan_to_num(excess - excess.T) ** 2 / 2
    return np.where(np.isfinite(excess), 1 / (1 + variance / (period / 25) ** 2), 0).astype(np.float32)


def _record(scan: Scan, state: Calibration, arrivals: Arrivals, skipped: np.ndarray) -> dict[str, Any]:
    timing, rate = state.timing, Clock.of(scan).rate
    errors = timing.transmitters - scan.transmitters, timing.receivers - scan.receivers
    mostly_clipped = arrivals.clipped.sum(0) > np.isfinite(arrivals.onset).sum(0) / 2
    record = {
        "picker": state.picker,
        "water_shot": state.water is not None,
        "not_estimated": [] if state.water is not None else _NEEDS_WATER,
        "water_speed": float(timing.speed),
        "system_delay": float(timing.system_delay),
        "scatter": timing.scatter,
        "position_error": float(np.sqrt(np.mean(np.sum(np.vstack(errors) ** 2, axis=1)))),
        "pulse_frequency": rate / state.pulse.period,
        "pulse_duration": state.pulse.duration / rate,
        "removed_tone": arrivals.tone,
        "cycle_skips": int(skipped.sum()),
        "clipped_traces": int(arrivals.clipped.sum()),
        "clipped_receivers": np.flatnonzero(mostly_clipped).tolist(),
    }
    for n, side in enumerate(SIDES):
        record[f"{side}_delays"] = getattr(timing, f"{side}_delays").tolist()
        record[f"{side}_gains"] = state.gains[n].tolist()
        record[f"{side}_position_errors"] = errors[n].tolist()
        record[f"dead_{side}s"] = np.flatnonzero(state.dead[n]).tolist()
        record[f"reversed_{side}s"] = np.flatnonzero(state.reversed[n] & ~state.dead[n]).tolist()
    return record
