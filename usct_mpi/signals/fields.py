"""From one picked slice's traces to the fields that ideal point elements would have measured."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from usct_mpi.core.delays import recording_delays
from usct_mpi.core.errors import about
from usct_mpi.core.scan import Scan, distances, one_slice, slice_count
from usct_mpi.core.units import format_frequency
from usct_mpi.kernels.waves.beams import water_fields
from usct_mpi.parallel.world import Comm, world
from usct_mpi.signals import pairs, screening
from usct_mpi.signals.calibration import Calibration
from usct_mpi.signals.pulse import cut
from usct_mpi.signals.spectra import Gate, choose_frequencies, gated_spectra
from usct_mpi.signals.traces import Clock, Rows, map_shots, sample_shots

_log = logging.getLogger(__name__)

# The gate stays open for this share of the time to cross the array, and closes over as long again.
_CODA = 0.12
# Bent rays leave about this share of the object's largest delays unexplained.
_RAY_ERROR = 0.3
# Beyond this many wavelengths from one element to the next, the data no longer determine the image.
_WIDEST_PITCH = 2.0
# Pairs whose elements face each other so little are no point sources to each other.
_LEAST_DIRECTIVITY = 0.4


@dataclass(frozen=True)
class _Gating:
    """When each pair's gate is open, in seconds on the traces' clock, and the pairs worth transforming."""

    gate: Gate
    opens: np.ndarray
    usable: np.ndarray


@np.errstate(invalid="ignore")
def fields_from_traces(
    picked: Scan,
    water: Scan | Calibration | None = None,
    *,
    max_frequency: float | None = None,
    frequencies: np.ndarray | None = None,
    comm: Comm | None = None,
) -> Scan:
    """What `pick` made of a slice with this `water`, with fields added. Collective.

    The `frequencies` are chosen from the data unless given. If none is usable, a warning says why and the
    scan comes back as it was.
    """
    comm = world(comm)
    gating = _gating(picked)
    if frequencies is None:
        frequencies = _frequencies(picked, gating, max_frequency or np.inf, comm)
        if not len(frequencies):
            return picked
    record = picked.record["calibration"]
    fields = _spectra(picked, gating, frequencies, comm)
    if water := water.water if isinstance(water, Calibration) else water:
        distance = distances(picked.transmitters, picked.receivers)
        opens = distance / record["water_shot_speed"] + record["water_shot_delay"] + _element_delays(record)
        with about("the water shot"):
            shot = one_slice(water, slice_count(water) // 2)
            twins = _spectra(shot, replace(gating, opens=opens), frequencies, comm)
    for n, frequency in enumerate(frequencies):
        measured = _in_water(picked, frequency, record["water_speed"])
        if water:
            fields[n] /= _response(
                twins[n] / _in_water(picked, frequency, record["water_shot_speed"]), picked
            )
            fields[n] *= _signs(record, "rewired")
        else:
            fields[n] /= _assumed_response(fields[n] / measured, frequency, picked)
        if picked.water_speed != record["water_speed"]:
            fields[n] *= _in_water(picked, frequency, picked.water_speed) / measured
    if np.isfinite(fields).sum() < 0.2 * len(fields) * gating.usable.sum():
        _log.warning("most traces are clipped, so they give travel times but no fields; lower the gain")
        return picked
    return replace(picked, frequencies=frequencies, fields=fields, incident_fields=None, beam="point")


def highest_frequency(scan: Scan) -> float:
    """The highest at which the array's elements are close enough together."""
    assert scan.water_speed is not None
    return _WIDEST_PITCH * scan.water_speed / min(map(_pitch, (scan.transmitters, scan.receivers)))


def _gating(picked: Scan) -> _Gating:
    """A pair whose pick was rejected still has a field, gated where its neighbours' arrivals are."""
    assert picked.water_speed is not None
    record, rate = picked.record["calibration"], Clock.of(picked).rate
    in_water = distances(picked.transmitters, picked.receivers) / picked.water_speed
    excess = picked.travel_times[...] - in_water
    found = np.isfinite(excess)
    around = pairs.local_mean(excess, picked.transmitters, picked.receivers, (5, 5))
    usable = found | (pairs.local_mean(1.0 * found, picked.transmitters, picked.receivers, (5, 5)) > 0.7)
    usable &= in_water >= in_water[found].min()
    usable[record["dead_transmitters"]] = usable[:, record["dead_receivers"]] = False
    opens = in_water + np.nan_to_num(np.where(found, excess, around)) + recording_delays(picked)
    period, coda = rate / record["pulse_frequency"], _CODA * in_water.max() * rate
    gate = Gate(int(2 * period), int(period + record["pulse_duration"] * rate + coda), int(coda) + 1)
    return _Gating(gate, opens, usable)


def _frequencies(picked: Scan, gating: _Gating, max_frequency: float, comm: Comm) -> np.ndarray:
    assert picked.water_speed is not None
    grid, signal, noise = _band(picked, gating, comm)
    distance = distances(picked.transmitters, picked.receivers)
    delay = np.nanquantile(np.abs(picked.travel_times[...] - distance / picked.water_speed), 0.95)
    # A start that is a quarter of a period off is safe; at half a period it is lost.
    reach = 1 / max(4 * _RAY_ERROR * delay, 1e-12)
    whole = choose_frequencies(grid, signal, noise, reach, np.inf)
    if not len(whole):
        _log.warning("the traces are too noisy for the wave methods, so they give travel times but no fields")
        return whole
    highest = min(max(highest_frequency(picked), whole[:2].max()), max_frequency)
    chosen = choose_frequencies(grid, signal, noise, reach, highest)
    if not len(chosen):
        _log.warning(
            f"the traces hold too little signal up to {format_frequency(max_frequency)}, so they give no "
            f"fields; allow {format_frequency(whole[0])} or more"
        )
    elif chosen[0] > 2 * reach:
        _log.warning(
            f"the pulse has nothing below {format_frequency(chosen[0])}, and for this object the wave "
            f"methods should start at {format_frequency(reach)}; compare their image with that of the rays"
        )
    return chosen


def _band(picked: Scan, gating: _Gating, comm: Comm) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies, and there the typical amplitude of the long paths and of the noise before them."""
    clock, record = Clock.of(picked), picked.record["calibration"]
    traces, chosen = sample_shots(picked, comm)
    opens, usable = clock.samples(gating.opens[chosen]), gating.usable[chosen]
    far = usable & (opens >= np.quantile(opens[usable], 0.6)) if usable.any() else np.ones_like(usable)
    grid = np.linspace(0.1, 2, 96) * record["pulse_frequency"]
    grid = grid[grid < 0.45 * clock.rate]
    length = len(gating.gate.weights)
    signal, noise = (
        np.median(np.abs(gated_spectra(traces[far], start, gating.gate, grid / clock.rate)), axis=0)
        for start in (opens[far], opens[far] - length)
    )
    # A record that starts late holds only the end of the gate before the arrival.
    recorded = gating.gate.weights[-max(int(np.median(opens[far])) - gating.gate.rise, 1) :]
    return grid, signal, noise * min(np.linalg.norm(gating.gate.weights) / np.linalg.norm(recorded), 10.0)


def _spectra(scan: Scan, gating: _Gating, frequencies: np.ndarray, comm: Comm) -> np.ndarray:
    """(frequencies, transmitters, receivers); NaN for the traces that are unusable, silent or clipped."""
    clock, gate = Clock.of(scan), gating.gate
    opens = clock.samples(gating.opens) - gate.rise / 2
    held = min(gate.hold, clock.count)

    def work(rows: Rows, shots: slice) -> np.ndarray:
        start = opens[shots].ravel()
        recorded = cut(rows.recorded, np.clip(start.astype(int), 0, clock.count - held), held)
        spectra = gated_spectra(rows.traces, start, gate, frequencies / clock.rate)
        return np.column_stack([*screening.extremes(recorded), spectra])

    found = map_shots(scan, work, 2 + len(frequencies), np.complex64, comm)
    swing, repeats, spectra = found[0].real, found[1].real, found[2:]
    spectra *= np.exp(2j * np.pi * frequencies * clock.start)[:, None, None]
    spectra[:, ~gating.usable | (repeats == held) | screening.clipped_pairs(swing, repeats)] = np.nan
    return spectra


def _response(ratio: np.ndarray, picked: Scan) -> np.ndarray:
    """The scanner's response, from measured over ideal in water: one factor an element, and directivity."""
    product = np.outer(*pairs.complex_factors(ratio))
    product[product == 0] = np.nan
    rest = pairs.systematic(ratio / product, picked.transmitters, picked.receivers)
    return np.where(_facing(rest), product * rest, np.nan)


def _assumed_response(ratio: np.ndarray, frequency: float, picked: Scan) -> np.ndarray:
    """With no water shot: each element's gain, delay and polarity, and one pulse for all."""
    record = picked.record["calibration"]
    gains = np.outer(record["transmitter_gains"], record["receiver_gains"]) * _signs(record, "reversed")
    response = np.where(gains != 0, gains, np.nan) * np.exp(2j * np.pi * frequency * _element_delays(record))
    clearance = np.where(np.isfinite(ratio), pairs.clearance(picked.transmitters, picked.receivers), np.nan)
    beside = clearance >= pairs.median(clearance)
    rest = pairs.local_mean(
        np.where(beside, ratio / response, np.nan), picked.transmitters, picked.receivers, (3, 3)
    )
    facing = _facing(np.where(beside, rest, np.nan))
    response[beside & ~facing] = np.nan
    return np.asarray(response * rest[facing].sum() / max(facing.sum(), 1))


def _facing(directivity: np.ndarray) -> np.ndarray:
    size = np.nan_to_num(np.abs(directivity))
    return np.asarray(size > _LEAST_DIRECTIVITY * np.quantile(size, 0.95))


def _signs(record: dict[str, Any], fault: str) -> np.ndarray:
    signs = np.ones((len(record["transmitter_gains"]), len(record["receiver_gains"])), np.float32)
    signs[record[f"{fault}_transmitters"]] *= -1
    signs[:, record[f"{fault}_receivers"]] *= -1
    return signs


def _element_delays(record: dict[str, Any]) -> np.ndarray:
    return np.add.outer(record["transmitter_delays"], record["receiver_delays"])


def _in_water(picked: Scan, frequency: float, speed: Any) -> np.ndarray:
    return water_fields(picked.transmitters, picked.receivers, 2 * np.pi * frequency / speed)


def _pitch(positions: np.ndarray) -> float:
    gaps = distances(positions, positions)
    return float(np.median(np.where(gaps > 0, gaps, np.inf).min(1)))
