"""The directions in which a transmitter's field is marched.

A march follows waves within a cone about its direction, so it gives a transmitter's field at only some of
the receivers. A few marches, turned aside from the line to the object, reach those that hear waves
scattered by up to about 120°. Each such direction is a *view*. Views come from a fixed list, so that
transmitters share them.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

# The largest angles from a view: of the way to the object's centre, of the way on from there to a receiver,
# and of the straight path between the two elements.
_INCIDENT, _SCATTERED, _DIRECT = np.radians([68.0, 82.0, 45.0])
_AZIMUTHS, _ELEVATIONS = 32, 12
MOST_VIEWS = 4
# A pair is served fully at this share of those angles, and less and less beyond.
_COMFORTABLE = 0.7
# A tilted view costs a second rotation, so a level one that is nearly as good is taken instead.
_TILT_HANDICAP = 0.9
# A further view must add this share of what the first gave.
_LEAST_GAIN = 0.1
# A shot has an unknown strength, which would absorb fewer pairs than this.
FEWEST_PAIRS = 4


@cache
def directions(ndim: int) -> np.ndarray:
    """Unit vectors, about evenly spread and in the order of their azimuths."""
    angles = []
    for elevation in np.linspace(-np.pi / 2, np.pi / 2, _ELEVATIONS + 1).round(12) if ndim == 3 else [0.0]:
        count = max(round(_AZIMUTHS * np.cos(elevation)), 1)
        angles += [(2 * np.pi * number / count, elevation) for number in range(count)]
    azimuth, elevation = np.array(sorted(angles)).T
    level = np.cos(elevation)
    return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])[:, :ndim]


def within_reach(view: int, receivers: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Which receivers this view may serve, for any transmitter."""
    return np.asarray(_angles(directions(len(centre))[view], receivers - centre) <= _SCATTERED)


def strains(
    views: Sequence[int], transmitter: np.ndarray, receivers: np.ndarray, centre: np.ndarray
) -> np.ndarray:
    """(views, receivers): the steepest angle that a pair needs, over its limit. Under 1 it is served."""
    units = directions(len(centre))[list(views)]
    onward, direct = _angles(units, receivers - centre), _angles(units, receivers - transmitter)
    return np.maximum(onward / _SCATTERED, direct / _DIRECT)


def served(view: int, transmitter: np.ndarray, receivers: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Which receivers the view serves for this transmitter."""
    return np.asarray(strains([view], transmitter, receivers, centre)[0] < 1)


def choose_views(transmitter: np.ndarray, receivers: np.ndarray, centre: np.ndarray) -> list[int]:
    """One after another, the view that most improves how well these receivers are served.

    Receivers count for more the less they are scattered to, since those hear the most.
    """
    every = directions(len(centre))
    incident = _angles(every, (centre - transmitter)[None])[:, 0] / _INCIDENT
    numbers = np.flatnonzero(incident <= 1)
    strain = strains(numbers.tolist(), transmitter, receivers, centre)
    quality = np.clip((1 - strain) / (1 - _COMFORTABLE), 0, 1) * (1 - 0.1 * incident[numbers, None] ** 2)
    quality *= np.where(every[numbers, 2:].any(axis=1), _TILT_HANDICAP, 1)[:, None]
    quality *= np.count_nonzero(strain < 1, axis=1, keepdims=True) >= FEWEST_PAIRS
    weights = 1 + _units(receivers - centre) @ _units(centre - transmitter)
    best, gains, views = np.zeros(len(receivers)), [], []
    for _ in range(MOST_VIEWS):
        # Rounded, so that round-off does not choose between equals.
        gain = (np.maximum(quality - best, 0) @ weights).round(6)
        gains.append(gain.max())
        if gains[-1] <= _LEAST_GAIN * gains[0]:
            break
        best = np.maximum(best, quality[gain.argmax()])
        views.append(int(numbers[gain.argmax()]))
    return views


def _units(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30))


def _angles(units: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.arccos(np.clip(units @ _units(vectors).T, -1, 1)))
