"""Whether the data can give an estimate, and whether the result is physically possible.

| Estimate | Can the data give it? | Is it possible? |
|---|---|---|
| The water's speed | `is_fan`, `is_plateau`, `speed_error` | `doubts_of_water_speed` |
| The time zero | `is_fan` | `check_time_zero` |
| A scanner's calibration | `check_not_swapped` | `check_arrival_fit` |
| The array's plane | `is_planar` | |
| A travel time | | `earliest_times` |

`plausibility.py` asks the same of what a scan states.
"""

import logging

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.geometry import principal_axes

_log = logging.getLogger(__name__)

# In m/s. Pure water has 1402 to 1555, and sea water up to 1565. Only alcohol or glycerol take a bath further.
SLOWEST_WATER, FASTEST_WATER = 1350.0, 1650.0
_USUAL_WATER = 1400.0, 1570.0
# An error in the water's speed shifts the whole image by as much. This much, in m/s, is accepted in silence.
HARMLESS_SPEED_ERROR = 1.0
GIVE_WATER_SPEED = "give the water's speed, in m/s, as the scan's water_speed (`usct import --water-speed`)"

# A smaller constant in all travel times, in s, hardly shows in the image.
HARMLESS_SYSTEM_DELAY = 0.2e-6

# No object reaches further than this share of the way to the elements. This share of the pairs must pass
# beyond that, or else the array is a fan.
_RIM, _SHARE_AT_RIM = 0.8, 0.07
_SECTORS = 12
# Errors of position make an array's sides differ by less than this many m/s, and by less than
# this share of the scatter within a side.
_SIDES_DIFFER, _SIDES_DIFFER_BY_NOISE = 2.0, 0.8
# Positions are not known well enough to trust smaller differences of length, in m.
_SHORTEST_LEVER = 1e-3
# An array is flat if its RMS extent in the third direction is under this share of its largest.
_THIN = 0.03


def is_fan(offsets: np.ndarray) -> bool:
    """Whether the measured pairs, with these `geometry.offsets`, could all cross the object.

    That is so where a transmitter is heard only on the far side, and between opposed probes.
    """
    return bool(np.quantile(offsets, 1 - _SHARE_AT_RIM) < _RIM)


def is_plateau(speeds: np.ndarray, clearances: np.ndarray, sides: np.ndarray, contrast: float) -> bool:
    """Whether these outer pairs of a fan, with these mean `speeds` along them, cross only water.

    Through water the speed is the same at every clearance and on every side. An object changes it by
    `contrast` m/s across the whole fan, and most steeply near its edge. So these pairs must show no slope,
    and be precise enough to show one.
    """
    lever = (clearances - clearances.mean()) / max(clearances.max(), 1e-30)
    if len(speeds) < 8 or lever.std() < 0.005:
        return False
    slope = lever @ speeds / (lever @ lever)
    rest = speeds - speeds.mean() - slope * lever
    error = rest.std() / np.linalg.norm(lever)
    level = abs(slope) <= 3 * error + 0.05 * contrast + 0.05
    precise = error <= max(0.15 * contrast, 0.1)
    sectors = np.rint(sides / (2 * np.pi) * _SECTORS).astype(int) % _SECTORS
    means = (np.bincount(sectors, rest) / np.maximum(np.bincount(sectors), 1))[sectors]
    even = means.std() <= min(_SIDES_DIFFER_BY_NOISE * np.std(rest - means), _SIDES_DIFFER) + 0.05
    return bool(level and precise and even)


def speed_error(lengths: np.ndarray, scatter: float, speed: float) -> float:
    """The uncertainty, in m/s, of the c in t[i, j] = d[i, j] / c + a[i] + b[j].

    `lengths` is the table of d, with NaN for the pairs that were not fitted, and `scatter` the fit's residual
    in s. Only differences of length that no element's delay can imitate tell the speed. Pairs that share an
    element share much of their error, so no more count as independent than there are elements.
    """
    used = np.isfinite(lengths)
    lever = np.where(used, lengths, 0)
    for axis in (0, 1) * 3:
        lever -= used * (lever.sum(axis, keepdims=True) / np.maximum(used.sum(axis, keepdims=True), 1))
    spread = float(np.sqrt(np.sum(lever**2) / max(used.sum(), 1)))
    independent = min(used.sum(), sum(used.shape))
    return speed**2 * scatter / (spread * independent**0.5) if spread > _SHORTEST_LEVER else np.inf


def doubts_of_water_speed(speed: float, causes: str) -> list[str]:
    """Refuse an estimated `speed` that no bath has. One that only a mixture has gets a warning's text."""
    found = f"the data give the water a speed of {speed:.0f} m/s, but water has 1402 to 1555"
    if not SLOWEST_WATER <= speed <= FASTEST_WATER:
        raise InputError(f"{found}; check {causes}")
    is_usual = _USUAL_WATER[0] <= speed <= _USUAL_WATER[1]
    return [] if is_usual else [f"{found}; unless the bath is a mixture, check {causes}"]


def check_time_zero(delay: float) -> None:
    """Warn if travel times hold this constant `delay`, in s, since a path of no length takes no time."""
    if abs(delay) > HARMLESS_SYSTEM_DELAY:
        _log.warning(
            f"the shortest pairs' times are all off by {1e6 * delay:.2f} µs, which distorts the image; "
            "take that system delay off travel_times"
        )


def check_arrival_fit(scatter: float, period: float, causes: str) -> None:
    """Refuse a fit to arrivals through water whose `scatter` leaves their cycle in doubt. Both are in s."""
    if scatter > period / 3:
        raise InputError(
            f"the arrivals through water lie {1e6 * scatter:.2g} µs from the times that the positions "
            f"allow; check {causes}"
        )


def check_not_swapped(in_scan: float, in_water_shot: float, what: str) -> None:
    """Refuse a water shot that departs from plain water much further than the scan does, in any measure."""
    if in_scan < in_water_shot / 2:
        raise InputError(f"the water shot shows an object, and the scan only water; swap {what}")


def is_planar(transmitters: np.ndarray, receivers: np.ndarray) -> bool:
    """Whether 3D positions are too nearly in one plane to tell anything of the third dimension.

    Rows of elements that stand one above the other are meant as 3D, however close they are.
    """
    extents, axes = principal_axes(np.vstack([transmitters, receivers]))
    if extents[2] > _THIN * extents[0]:
        return False
    return extents[2] <= 1e-6 * extents[0] or not any(
        _is_in_rows(side @ axes.T) for side in (transmitters, receivers)
    )


def earliest_times(distances: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    """The shortest possible times over these `distances`, in a medium of these `speeds`."""
    return np.asarray(distances / speeds.max())


def _is_in_rows(points: np.ndarray) -> bool:
    """Whether most points have another nearly straight above or below them, along the last axis."""
    from scipy.spatial import KDTree

    points = np.unique(points, axis=0)
    if len(points) < 4:
        return False
    apart, nearest = KDTree(points[:, :2]).query(points[:, :2], 2)
    heights = np.abs(points[nearest[:, 0], 2] - points[nearest[:, 1], 2])
    return bool(np.mean(apart[:, 1] < 0.1 * heights) > 0.5)
