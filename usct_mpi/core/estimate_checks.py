"""Whether the data can give an estimate, and whether the result is physically possible.

| Estimate | Can the data give it? | Is it possible? |
|---|---|---|
| The water's speed | `is_fan`, `is_plateau`, `speed_error` | `check_water_speed` |
| The array's plane | `is_planar`, `check_encloses_area` | |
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

# No object reaches further than this share of the way to the elements. This share of the pairs must pass
# beyond that, or else the array is a fan.
_RIM, _SHARE_AT_RIM = 0.8, 0.07
_SECTORS = 12
# Errors of position make an array's sides differ by less than this many m/s, and by less than
# this share of the scatter within a side.
_SIDES_DIFFER, _SIDES_DIFFER_BY_NOISE = 2.0, 0.8
# An array is flat, or straight, if its RMS extent in a further direction is under this share of its largest.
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


def speed_error(lengths: np.ndarray, time_error: float, speed: float) -> float:
    """The uncertainty, in m/s, of the c in t = t₀ + d / c, fitted to paths of these `lengths`.

    Only differences of length tell the speed from the time zero. `time_error` is the part of the times' error
    that does not average out.
    """
    lever = float(np.std(lengths)) if len(lengths) else 0.0
    return speed**2 * time_error / lever if lever > 1e-9 else np.inf


def check_water_speed(speed: float, causes: str, *, warn: bool = True) -> None:
    """Refuse an estimated `speed` that no bath has, and `warn` of one that only a mixture has."""
    found = f"the data give the water a speed of {speed:.0f} m/s"
    if not SLOWEST_WATER <= speed <= FASTEST_WATER:
        raise InputError(f"{found}, but water has 1402 to 1555; check {causes}")
    if warn and not _USUAL_WATER[0] <= speed <= _USUAL_WATER[1]:
        _log.warning(f"{found}, but water has 1402 to 1555; unless the bath is a mixture, check {causes}")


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


def check_encloses_area(points: np.ndarray) -> None:
    """Refuse elements on a line, to the precision of a survey: their travel times cross nothing."""
    extents = principal_axes(points)[0]
    if extents[1] <= _THIN * extents[0]:
        raise InputError("all elements lie on one line, so no path crosses an object; check the positions")


def earliest_times(distances: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    """No wave covers these `distances` sooner, in a medium of these `speeds`."""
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
