"""Whether a scan's traces can support its calibration, by the rules of `core.estimate_checks`.

An impossible result is refused. A doubtful one gives the texts of warnings, which are stored with the picks.
"""

import numpy as np

from usct_mpi.core import estimate_checks as checks
from usct_mpi.core import geometry
from usct_mpi.core.errors import DO_NOT_TRUST, InputError
from usct_mpi.core.scan import Scan
from usct_mpi.signals import pairs
from usct_mpi.signals.arrivals import Arrivals
from usct_mpi.signals.pulse import LIKELY_CAUSES
from usct_mpi.signals.timing import Free, Timing, fit_timing

# A speed that is less certain than this, in m/s, is no estimate at all.
_USELESS_SPEED_ERROR = 5.0
# A scan's stated speed and that of its traces agree if they are within this share.
_SAME_SPEED = 0.002
# If a larger share of the elements seems reversed, it is more likely that the phases are misread.
_MOST_REVERSED = 0.05
_GIVE_WATER_SHOT = "give a water shot with --water"


def doubts_of_water_shot(timing: Timing, jitter: np.ndarray, period: float) -> list[str]:
    """A warning if a water shot's times scatter about `timing` far more than their `jitter` explains."""
    if timing.scatter <= max(period / 30, 5 * pairs.scatter(jitter)):
        return []
    return [
        f"the water shot's times scatter by {timing.scatter * 1e9:.0f} ns about those of water; "
        f"check that it holds no object, and {LIKELY_CAUSES}"
    ]


def doubts_of_fit(timing: Timing, used: np.ndarray, period: float, stated_speed: float | None) -> list[str]:
    """Warnings about the speed in `timing`, which was fitted to the `used` pairs through water."""
    checks.check_arrival_fit(timing.scatter, period, LIKELY_CAUSES)
    error = checks.speed_error(np.where(used, timing.distances, np.nan), timing.scatter, timing.speed)
    if error > _USELESS_SPEED_ERROR:
        if stated_speed:
            return []
        raise InputError(
            "the paths through water differ too little in length to tell its speed from the system delay; "
            + checks.GIVE_WATER_SPEED
        )
    doubts = checks.doubts_of_water_speed(timing.speed, LIKELY_CAUSES)
    if stated_speed and abs(timing.speed - stated_speed) > _SAME_SPEED * stated_speed + 3 * error:
        doubts.append(
            f"the scan states water at {stated_speed:.1f} m/s, which is used, but its traces give "
            f"{timing.speed:.1f}; check the temperature, the array's size and sample_rate"
        )
    if not stated_speed and error > checks.HARMLESS_SPEED_ERROR:
        doubts.append(
            f"the traces tell the water's speed only to {error:.1f} m/s, and the image shares that error; "
            + checks.GIVE_WATER_SPEED
        )
    return doubts


def doubts_beside_object(
    scan: Scan,
    timing: Timing,
    in_water: np.ndarray,
    arrivals: Arrivals,
    flipped: pairs.Effects,
    period: float,
) -> list[str]:
    """Warnings about `timing`, fitted without a water shot to the pairs that were taken to be `in_water`.

    There are three signs that those pairs cross the object: the fit moved the elements, it leaves a large
    scatter, or it covers few pairs. Each also has harmless causes, such as position errors or a large object.
    So a warning needs two signs, or one in a fan. A very large scatter counts as two.
    """
    found = np.isfinite(arrivals.onset)
    moved = not np.array_equal(timing.transmitters, scan.transmitters)
    rough = timing.scatter > max(period / 100, 3 * pairs.scatter(arrivals.jitter[in_water]))
    very_rough = rough and timing.scatter > period / 8
    signs = sum([moved, rough, very_rough, in_water.sum() < 0.2 * found.sum()])
    if checks.is_fan(geometry.offsets(scan.transmitters, scan.receivers)[found]):
        return _doubts_of_fan(timing, in_water, period, scan.water_speed, is_suspect=signs > 0)
    doubts = doubts_of_fit(timing, in_water, period, scan.water_speed)
    if signs < 2:
        return doubts
    text = (
        "the water's speed and the image may be wrong, since even the outermost pairs seem to cross the "
        "object. Other causes are inexact positions, channels in another order and very wide elements; "
        + _GIVE_WATER_SHOT
    )
    # No harmless cause explains one more fault.
    is_wrong = doubts or very_rough or np.concatenate(flipped).mean() > _MOST_REVERSED
    return [*doubts, f"{DO_NOT_TRUST}: {text}" if is_wrong else text]


def _doubts_of_fan(
    timing: Timing, in_water: np.ndarray, period: float, stated_speed: float | None, *, is_suspect: bool
) -> list[str]:
    """An object that is wider than the fan looks like water of another speed, with another system delay.

    The traces cannot rule that out. A stated speed can, if the outer pairs have it too.
    """
    cause = "the array hears only a fan through its middle"
    error = checks.speed_error(np.where(in_water, timing.distances, np.nan), timing.scatter, timing.speed)
    if stated_speed:
        if abs(timing.speed - stated_speed) + error < _SAME_SPEED * stated_speed:
            return []
        return [
            f"{DO_NOT_TRUST}: {cause}, and its outermost pairs do not confirm the water's stated speed, so "
            f"they may cross the object and give a wrong system delay; {_GIVE_WATER_SHOT}"
        ]
    if is_suspect or error > checks.HARMLESS_SPEED_ERROR:
        raise InputError(
            f"{cause}, and even its outermost pairs seem to cross the object, so they tell neither the "
            f"water's speed nor the system delay; {_GIVE_WATER_SHOT}, or {checks.GIVE_WATER_SPEED}"
        )
    return [
        *checks.doubts_of_water_speed(
            timing.speed, f"that the object is narrower than the fan, {LIKELY_CAUSES}"
        ),
        f"{cause}, so the water's speed of {timing.speed:.1f} m/s and the image are right only if its "
        f"outermost pairs miss the object; {_GIVE_WATER_SHOT}, or {checks.GIVE_WATER_SPEED}",
    ]


def unexplained(times: np.ndarray, timing: Timing) -> float:
    """The RMS, in s, of what water does not explain. Only the worst 3% are capped, so an object shows."""
    sizes = np.abs(times - timing.times)[np.isfinite(times)]
    return float(np.sqrt(np.mean(np.minimum(sizes, np.quantile(sizes, 0.97)) ** 2)))


def check_roles(times: np.ndarray, timing: Timing, in_water_shot: float, floor: float) -> None:
    """Refuse a scan and a water shot that are swapped.

    `times` are the scan's. `timing` is the water shot's, and left `in_water_shot` of its own times
    `unexplained`. Residuals under `floor` may be noise.
    """
    if in_water_shot > max(2 * floor, unexplained(times, timing) / 10):
        refitted = fit_timing(times, timing, Free.DELAYS | Free.POSITIONS)
        checks.check_not_swapped(max(unexplained(times, refitted), floor), in_water_shot, "the two")
