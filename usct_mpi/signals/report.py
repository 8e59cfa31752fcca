"""What picking found, for the scan's record and for the user."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from usct_mpi.core.scan import Scan
from usct_mpi.core.units import format_frequency
from usct_mpi.signals.picks import Picks
from usct_mpi.signals.traces import Clock

_log = logging.getLogger(__name__)

_SIDES = ("transmitter", "receiver")
_NEEDS_WATER = ["small position errors", "directivity beyond the faces'"]
# With fewer samples a period, the top of a pulse's band is aliased.
_FEWEST_SAMPLES = 3.5


def with_record(scan: Scan, picks: Picks) -> Scan:
    """`scan` with record["calibration"], whose keys docs/traces.md explains."""
    calibration, rate = picks.calibration, Clock.of(picks.scan).rate
    timing, water, size = calibration.timing, calibration.water, calibration.survey.face_size
    record: dict[str, Any] = {
        "picker": calibration.picker,
        "water_shot": water is not None,
        "not_estimated": [] if water else _NEEDS_WATER,
        "water_speed": float(timing.speed),
        "system_delay": float(timing.system_delay),
        "scatter": timing.scatter,
        "position_error": _position_error(picks),
        "element_width": size.width,
        "element_height": size.height,
        "elevation_focus": size.focus,
        "pulse_frequency": rate / calibration.survey.pulse.period,
        "pulse_duration": calibration.survey.pulse.duration / rate,
        "removed_tone": picks.tone,
        "cycle_skips": picks.cycle_skips,
        "clipped_traces": picks.clipped_traces,
        "warnings": _doubts(picks),
        "clipped_receivers": np.flatnonzero(picks.clipped_receivers).tolist(),
    }
    if water:
        record |= {"water_shot_speed": water.timing.speed, "water_shot_delay": water.timing.system_delay}
    for n, side in enumerate(_SIDES):
        record[f"{side}_delays"] = (timing.transmitter_delays, timing.receiver_delays)[n].tolist()
        record[f"{side}_gains"] = calibration.gains[n].tolist()
        record[f"{side}_position_errors"] = calibration.position_errors[n].tolist()
        record[f"dead_{side}s"] = np.flatnonzero(calibration.dead[n]).tolist()
        record[f"reversed_{side}s"] = np.flatnonzero(calibration.reversed[n] & ~calibration.dead[n]).tolist()
        if water:
            record[f"rewired_{side}s"] = np.flatnonzero(water.reversed[n] != calibration.reversed[n]).tolist()
    return replace(scan, record=scan.record | {"calibration": record})


def announce(picks: Picks) -> None:
    """Tell the user what picking found, and what it could not."""
    calibration, times = picks.calibration, picks.scan.travel_times
    timing = calibration.timing
    source = "the water shot" if calibration.water else "the pairs that cross only water"
    delays = np.concatenate([timing.transmitter_delays, timing.receiver_delays])
    _log.info(
        f"From {source}: water {timing.speed:.2f} m/s, system delay {timing.system_delay * 1e6:.3f} µs, "
        f"element delays {delays.std() * 1e9:.0f} ns RMS."
    )
    if any(picks.scan.element_size or ()):
        how = "by the direct wave's amplitudes" if calibration.survey.faces_estimated else "as stated"
        _log.info(f"The elements are {calibration.survey.face_size}, {how}.")
    if error := _position_error(picks):
        _log.info(f"The elements' positions were corrected by {error * 1e3:.3f} mm RMS.")
    if not calibration.water:
        _log.info(f"With no water shot (--water) these stay unknown: {', '.join(_NEEDS_WATER)}.")
    if picks.tone:
        _log.info(f"Continuous interference, strongest at {format_frequency(picks.tone)}, was removed.")
    for side, dead, flipped in zip(_SIDES, calibration.dead, calibration.reversed, strict=True):
        _list_elements(f"Dead {side}s", dead)
        _list_elements(f"Reversed {side}s", flipped & ~dead)
    _list_elements("Clipped receivers", picks.clipped_receivers)
    _log.info(
        f"Picked {np.isfinite(times).sum():,} of {times.size:,} traces by {calibration.picker}; "
        f"{picks.clipped_traces:,} are clipped, and {picks.cycle_skips:,} cycle skips were rejected."
    )
    for text in _doubts(picks):
        _log.warning(text)


def _position_error(picks: Picks) -> float:
    return float(np.sqrt(np.mean(np.sum(np.vstack(picks.calibration.position_errors) ** 2, axis=1))))


def _list_elements(what: str, chosen: np.ndarray) -> None:
    if numbers := np.flatnonzero(chosen).tolist():
        listed = ", ".join(map(str, numbers[:12])) + (", ..." if len(numbers) > 12 else "")
        _log.info(f"{what}, counted from 0: {listed}.")


def _doubts(picks: Picks) -> list[str]:
    timing, clock = picks.calibration.timing, Clock.of(picks.scan)
    doubts, pulse = list(picks.calibration.doubts), picks.calibration.survey.pulse
    if (samples := pulse.period) < _FEWEST_SAMPLES:
        doubts.append(
            f"the pulse has only {samples:.1f} samples a period, so picks may skip cycles; record 4 or more"
        )
    arrived = (
        timing.distances / timing.speed + timing.system_delay + (pulse.width + pulse.period) / clock.rate
    )
    if (lost := np.mean(clock.samples(arrived) >= clock.count)) > 0.02:
        doubts.append(
            f"the traces end before {lost:.0%} of the pairs' pulses have arrived, and those are the paths "
            f"through the middle; record until {1.1e6 * arrived.max():.0f} µs"
        )
    return doubts
