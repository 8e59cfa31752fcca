"""Following what has changed since a scanner was calibrated: the water, the trigger and the wiring."""

from dataclasses import replace

import numpy as np

from usct_mpi.core import geometry
from usct_mpi.core.errors import InputError
from usct_mpi.core.estimate_checks import is_fan
from usct_mpi.core.scan import Scan
from usct_mpi.core.water import speed_beside_object
from usct_mpi.parallel.world import Comm
from usct_mpi.signals import pairs
from usct_mpi.signals.arrivals import Arrivals, find_arrivals
from usct_mpi.signals.calibration import Calibration, half_turns, polarity
from usct_mpi.signals.doubts import check_roles
from usct_mpi.signals.pulse import Moveout
from usct_mpi.signals.survey import survey
from usct_mpi.signals.timing import Free, Timing, fit_beside_object
from usct_mpi.signals.traces import Clock

# Tissue changes the time of the outermost pairs by less than this share.
_LARGEST_OUTER_CHANGE = 0.05
# The water's speed changes by less than this share between two shots, which is over 10 °C.
_LARGEST_DRIFT = 0.02


def follow_drift(scan: Scan, earlier: Calibration, comm: Comm) -> tuple[Calibration, Arrivals]:
    """The calibration as it holds for this slice, and the slice's arrivals. Collective."""
    period = earlier.survey.pulse.period / Clock.of(scan).rate
    moveout = Moveout(earlier.timing.speed, earlier.timing.system_delay)
    arrivals = find_arrivals(scan, replace(earlier.survey, moveout=moveout), earlier.picker, comm)
    if _out_of_step(arrivals, earlier.timing, period):
        moveout = survey(earlier.survey.face_size.on(scan), comm, in_water=False).moveout
        arrivals = find_arrivals(scan, replace(earlier.survey, moveout=moveout), earlier.picker, comm)
    flipped = polarity(pairs.complex_factors(np.exp(1j * (arrivals.phase - earlier.phases))))
    phases = earlier.phases + half_turns(flipped)
    times = arrivals.peak_times(phases)
    if water := earlier.water:
        check_roles(times, water.timing, water.unexplained, max(2 * water.jitter, period / 500))
    timing = _drifted(times - earlier.peak_bias, earlier.timing, period)
    if _out_of_step(arrivals, timing, period):
        other, mend = ("water shot", ", or leave out --water") if earlier.water else ("middle slice", "")
        raise InputError(
            f"even its outermost pairs arrive at other times than in the {other}, by more than tissue can "
            f"cause; check start_time in both{mend}"
        )
    present = replace(
        earlier,
        timing=timing,
        phases=phases,
        reversed=(earlier.reversed[0] ^ flipped[0], earlier.reversed[1] ^ flipped[1]),
        dead=(earlier.dead[0] | arrivals.dead[0], earlier.dead[1] | arrivals.dead[1]),
    )
    return present, arrivals


def _out_of_step(arrivals: Arrivals, timing: Timing, period: float) -> bool:
    """Whether the pairs that pass furthest out are so early or late that the trigger must have moved."""
    clearance = geometry.clearance(timing.transmitters, timing.receivers) + 0 * arrivals.onset
    outer = clearance >= np.nanquantile(clearance, 0.85)
    allowed = period + _LARGEST_OUTER_CHANGE * np.median(timing.distances[outer]) / timing.speed
    return bool(abs(np.median((arrivals.onset - timing.times)[outer])) > allowed)


def _drifted(times: np.ndarray, timing: Timing, period: float) -> Timing:
    """Follow the water's temperature and the trigger, if some pairs evidently cross only water.

    A trigger that jitters gives each shot a delay of its own. A fan's outer pairs would fit another
    trigger and another water even if they crossed the object, so there only the water is followed.
    """
    if is_fan(geometry.offsets(timing.transmitters, timing.receivers)[np.isfinite(times)]):
        speed = speed_beside_object(timing.transmitters, timing.receivers, times - timing.delays)
        return (
            replace(timing, speed=speed)
            if speed and abs(speed / timing.speed - 1) < _LARGEST_DRIFT
            else timing
        )
    for free in (Free.NOTHING, Free.TRANSMITTER_DELAYS):
        drifted, in_water = fit_beside_object(times, timing, free)
        if in_water.sum() >= 50 and drifted.scatter < 3 * timing.scatter + period / 200:
            changed = pairs.scatter((drifted.times - timing.times)[in_water]) > drifted.scatter
            return drifted if changed and abs(drifted.speed / timing.speed - 1) < _LARGEST_DRIFT else timing
    return timing
