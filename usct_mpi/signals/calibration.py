"""What a scanner adds to its traces: from a water shot, or from the pairs that pass beside the object."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from usct_mpi.core.errors import InputError, about
from usct_mpi.core.scan import Scan, is_reciprocal, one_slice, slice_count, stated_faces
from usct_mpi.parallel.world import Comm
from usct_mpi.signals import pairs
from usct_mpi.signals.arrivals import Arrivals, find_arrivals
from usct_mpi.signals.doubts import doubts_beside_object, doubts_of_fit, doubts_of_water_shot, unexplained
from usct_mpi.signals.screening import cycle_skips, reversed_elements
from usct_mpi.signals.survey import Survey, survey
from usct_mpi.signals.timing import Free, Timing, fit_beside_object, fit_timing
from usct_mpi.signals.traces import Clock

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WaterShot:
    """One slice of water alone, and the scanner's timing and wiring when it was taken.

    `unexplained` is the RMS of what `timing` leaves of its times, and `jitter` what noise alone would leave.
    """

    scan: Scan
    timing: Timing
    reversed: pairs.Effects
    unexplained: float
    jitter: float


@dataclass(frozen=True)
class Calibration:
    """A scanner's state. `Effects` are pairs of arrays, for the transmitters and for the receivers.

    `phases` is what each pair adds to the carrier. `pick_bias` and `peak_bias` are what it adds, beyond
    `timing`, to the `picks` and to the `peak_times` of `Arrivals`. `in_water` marks the pairs that all this
    was fitted to, and `position_errors` are the fitted positions less the nominal ones. `doubts` are the
    texts of warnings.
    """

    water: WaterShot | None
    picker: str
    survey: Survey
    timing: Timing
    position_errors: pairs.Effects
    in_water: np.ndarray
    phases: np.ndarray
    pick_bias: np.ndarray
    peak_bias: np.ndarray | float
    gains: pairs.Effects
    reversed: pairs.Effects
    dead: pairs.Effects
    doubts: tuple[str, ...]


def calibrate_on_water(scan: Scan, water: Scan, picker: str, comm: Comm) -> Calibration:
    """Calibrate on a shot of `water` alone, once for all slices of `scan`. Collective."""
    check_same_scanner(scan, water)
    if slice_count(water) > 1:
        _log.info("The water shot is a stack; its middle slice calibrates all slices.")
    water = one_slice(water, slice_count(water) // 2)
    water = replace(water, water_speed=water.water_speed or scan.water_speed, **stated_faces(scan))
    with about("the water shot"):
        found = survey(water, comm, in_water=True)
        arrivals = find_arrivals(water, found, picker, comm)
    factors = pairs.complex_factors(np.exp(1j * arrivals.phase))
    phases, flipped = np.angle(np.outer(*factors)), polarity(factors)
    times = arrivals.peak_times(phases)
    period = found.pulse.period / Clock.of(water).rate
    timing = _with_positions(times, fit_timing(times, _start(water, found, times), Free.DELAYS), period)
    with about("the water shot"):
        doubts = doubts_of_fit(timing, np.isfinite(times), period, scan.water_speed or water.water_speed)
    doubts += doubts_of_water_shot(timing, arrivals.jitter, period)
    residuals = arrivals.picks(phases) - timing.times, times - timing.times
    skipped = cycle_skips(residuals[0], water.transmitters, water.receivers, period)
    pick_bias, peak_bias = (
        _bias(np.where(skipped, np.nan, each), arrivals.jitter, water) for each in residuals
    )
    return Calibration(
        water=WaterShot(water, timing, flipped, unexplained(times, timing), pairs.scatter(arrivals.jitter)),
        picker=picker,
        survey=found,
        timing=timing,
        position_errors=_position_errors(timing, scan),
        in_water=np.isfinite(times),
        phases=phases,
        pick_bias=pick_bias,
        peak_bias=peak_bias,
        gains=_relative(pairs.additive_effects(_log_gains(arrivals, timing, found)), arrivals),
        reversed=flipped,
        dead=arrivals.dead,
        doubts=tuple(doubts),
    )


def calibrate_on_object(scan: Scan, picker: str, comm: Comm) -> tuple[Calibration, Arrivals]:
    """Calibrate on the pairs that cross only water, and by reciprocity; with the arrivals. Collective."""
    found = survey(scan, comm, in_water=False)
    arrivals = find_arrivals(scan, found, picker, comm)
    factors = pairs.complex_factors(np.exp(1j * arrivals.phase))
    flipped = polarity(factors)
    phases = np.angle(factors[0].sum() * factors[1].sum()) + half_turns(flipped)
    times = arrivals.peak_times(phases)
    period = found.pulse.period / Clock.of(scan).rate
    timing, in_water = _beside_object(times, _start(scan, found, times), period)
    doubts = doubts_beside_object(scan, timing, in_water, arrivals, flipped, period)
    log_gains = _log_gains(arrivals, timing, found)
    # If all of an element's pairs through water are clipped, those through the object give its gain.
    known = in_water & np.isfinite(log_gains)
    known |= ~known.any(1, keepdims=True) | ~known.any(0)
    gains = pairs.additive_effects(np.where(known, log_gains, np.nan))
    if is_reciprocal(scan):
        gains = pairs.reciprocal_effects(log_gains, gains)
        sent, heard = pairs.reciprocal_effects(times, (timing.transmitter_delays, timing.receiver_delays))
        timing = replace(timing, transmitter_delays=sent, receiver_delays=heard)
    calibration = Calibration(
        water=None,
        picker=picker,
        survey=found,
        timing=timing,
        position_errors=_position_errors(timing, scan),
        in_water=in_water,
        phases=phases,
        pick_bias=_pick_bias(arrivals.picks(phases) - times, in_water, timing),
        peak_bias=0.0,
        gains=_relative(gains, arrivals),
        reversed=flipped,
        dead=arrivals.dead,
        doubts=tuple(doubts),
    )
    return calibration, arrivals


def check_same_scanner(scan: Scan, water: Scan) -> None:
    """Refuse a water shot that cannot calibrate this scan. Reads no trace."""
    clock = Clock.of(scan)
    with about("the water shot"):
        rate = Clock.of(water).rate
        for name in ("transmitters", "receivers"):
            ours, theirs = getattr(scan, name), getattr(water, name)
            if ours.shape != theirs.shape or np.abs(ours - theirs).max() > 2e-3:
                raise InputError(f"has other {name} than the scan; give one from the same array")
        if abs(rate / clock.rate - 1) > 1e-4:
            raise InputError(
                f"is sampled at {rate:g} Hz and the scan at {clock.rate:g} Hz; record both alike"
            )


def polarity(factors: pairs.Effects) -> pairs.Effects:
    """Which transmitters and receivers are reversed, from their complex `factors`."""
    return reversed_elements(factors[0]), reversed_elements(factors[1])


def half_turns(flipped: pairs.Effects) -> np.ndarray:
    """The phase that reversed elements give each pair."""
    return np.asarray(np.float32(np.pi) * (flipped[0][:, None] ^ flipped[1]))


def _bias(residual: np.ndarray, jitter: np.ndarray, water: Scan) -> np.ndarray:
    """The residual, smoothed to keep the water shot's noise out of the picks.

    At a null of wide faces it jumps, so a pair that is too far from the smooth value for noise keeps its own.
    """
    usual = float(pairs.median(residual))
    smooth = usual + np.nan_to_num(pairs.systematic(residual - usual, water.transmitters, water.receivers))
    rest = residual - smooth
    noise = jitter * pairs.scatter(rest / np.maximum(jitter, 1e-15))
    return np.where(np.abs(rest) > 4 * np.maximum(noise, pairs.scatter(rest)), residual, smooth)


def _pick_bias(lag: np.ndarray, in_water: np.ndarray, timing: Timing) -> np.ndarray:
    """The picks' `lag` behind the peaks in water, as a sum of one term for each element.

    The longest of those pairs set the level, since their angles are nearest to those through the object.
    """
    bias = np.add.outer(*pairs.additive_effects(np.where(in_water, lag, np.nan)))
    longest = in_water & (timing.distances >= np.quantile(timing.distances[in_water], 0.75))
    return np.asarray(bias + np.nan_to_num(pairs.median((lag - bias)[longest])))


def _position_errors(timing: Timing, scan: Scan) -> pairs.Effects:
    return timing.transmitters - scan.transmitters, timing.receivers - scan.receivers


def _start(scan: Scan, found: Survey, times: np.ndarray) -> Timing:
    timing = Timing.nominal(scan, scan.water_speed or found.moveout.speed)
    return replace(timing, system_delay=float(pairs.median(times - timing.times)))


def _with_positions(times: np.ndarray, fixed: Timing, period: float) -> Timing:
    """Move the elements only if that explains clearly more than the added unknowns would by chance."""
    if fixed.scatter < period / 1000:
        return fixed
    moved = fit_timing(times, fixed, Free.DELAYS | Free.POSITIONS)
    return moved if moved.scatter < 0.8 * _by_chance(np.isfinite(times), fixed) * fixed.scatter else fixed


def _beside_object(times: np.ndarray, start: Timing, period: float) -> tuple[Timing, np.ndarray]:
    """The fit to the pairs beside the object, and those pairs.

    They see each element from few directions, so moving the elements needs more evidence than in water.
    """
    fixed, in_water = fit_beside_object(times, start, Free.DELAYS)
    if fixed.scatter > period / 100:
        # So many unknowns would fit the outermost pairs' small errors, such as a tank's echoes, too well.
        moved, agree = fit_beside_object(times, start, Free.DELAYS | Free.POSITIONS, period / 100)
        if moved.scatter < 0.4 * _by_chance(agree, fixed) * fixed.scatter:
            return moved, agree
    return fixed, in_water


def _by_chance(used: np.ndarray, timing: Timing) -> float:
    """The share of pure noise that a fit of delays and positions to these pairs would leave."""
    elements = np.unique(np.vstack([timing.transmitters, timing.receivers]), axis=0)
    return float(np.sqrt(max(1 - (elements.size + sum(used.shape)) / max(used.sum(), 1), 0)))


def _log_gains(arrivals: Arrivals, timing: Timing, found: Survey) -> np.ndarray:
    ndim = 3 if found.face_size.height else timing.transmitters.shape[1]
    spreading = timing.distances ** ((ndim - 1) / 2)
    return np.asarray(np.log(np.where(arrivals.clipped, np.nan, arrivals.amplitude) * spreading))


def _relative(log_gains: pairs.Effects, arrivals: Arrivals) -> pairs.Effects:
    """Gains with a median of 1, and 0 for dead elements."""
    sent, heard = (
        np.where(dead, 0, np.exp(logs - np.median(logs[~dead])))
        for logs, dead in zip(log_gains, arrivals.dead, strict=True)
    )
    return sent, heard
