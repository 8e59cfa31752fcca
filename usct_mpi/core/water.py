"""The speed of sound in the water bath, from its temperature or from travel times."""

import logging

import numpy as np

from usct_mpi.core import geometry
from usct_mpi.core.errors import InputError
from usct_mpi.core.estimate_checks import (
    GIVE_WATER_SPEED,
    HARMLESS_SPEED_ERROR,
    doubts_of_water_speed,
    is_fan,
    is_plateau,
)
from usct_mpi.core.scan import distances as pair_distances

_log = logging.getLogger(__name__)

_MARCZAK = (1.402385e3, 5.038813, -5.799136e-2, 3.287156e-4, -1.398845e-6, 2.787860e-9)
_BANDS = 20
_MOST_PAIRS, _MOST_PAIRS_FOR_A_LINE = 200_000, 4000
# The round-off of exact data, as a share of a time.
_FINEST_SHARE = 1e-6
# Fewer pairs than this are not searched for an object: all are taken to cross only water.
_FEWEST_PAIRS = 20
# The shares of a fan's pairs, from the outermost in, that are tried as crossing only water.
_OUTER_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05)
# A fan that reaches less than this share of the way to the elements may lie wholly within the object.
_NARROW_FAN = 0.5


def water_speed_at(celsius: float) -> float:
    """Pure water at one atmosphere, in m/s (Marczak 1997, J. Acoust. Soc. Am. 102, 2776)."""
    if not 0 <= celsius <= 95:
        raise InputError(f"a water temperature of {celsius:g} is outside 0 to 95; give it in °C")
    return float(np.polynomial.polynomial.polyval(celsius, _MARCZAK))


def water_speed_from_times(transmitters: np.ndarray, receivers: np.ndarray, times: np.ndarray) -> float:
    """The speed c for which the pairs that cross only water obey t = d / c, from `times` of ([slices,] T, R).

    Raises:
        InputError: If no pairs evidently cross only water, or if no water has their speed.
    """
    speed = speed_beside_object(transmitters, receivers, times)
    if speed is None:
        raise InputError(
            "the times do not tell the water's speed, since even the outermost pairs may cross the object, "
            f"or else they include a system delay; {GIVE_WATER_SPEED}"
        )
    for text in doubts_of_water_speed(speed, f"the times' unit and the array's size, or {GIVE_WATER_SPEED}"):
        _log.warning(text)
    return speed


def speed_beside_object(transmitters: np.ndarray, receivers: np.ndarray, times: np.ndarray) -> float | None:
    """As `water_speed_from_times`, but whatever the speed, and None if the pairs do not tell it."""
    times = np.asarray(times, float)
    lengths = pair_distances(transmitters, receivers)
    usable = _usable_pairs(lengths, times)
    time, pair = times.ravel()[usable], usable % lengths.size
    distance, offset = lengths.ravel()[pair], geometry.offsets(transmitters, receivers).ravel()[pair]
    if len(time) < _FEWEST_PAIRS:
        return _speed_of(distance, time, _on_densest_line(distance, time))
    if not is_fan(offset):
        return _speed_from_rim(distance, time, offset)
    clearance, side = (
        table(transmitters, receivers).ravel()[pair] for table in (geometry.clearance, geometry.sides)
    )
    return _speed_at_fans_edge(distance, time, clearance, side, is_narrow=offset.max() < _NARROW_FAN)


def _speed_from_rim(distance: np.ndarray, time: np.ndarray, offset: np.ndarray) -> float:
    """The outermost pairs of an array that surrounds its object pass beside it, however large it is.

    Longer pairs sharpen the estimate, band by band, until a band's mean time leaves the line t₀ + d / c
    through those before it. A single pair may not show a faint object, but a band does.
    """
    bands, water = _bands(offset), offset >= np.quantile(offset, 0.85, method="lower")
    further_in = np.unique(bands[~water])[::-1]
    seed, rows = water.copy(), np.c_[distance / distance.max(), np.ones(len(distance))]
    water[seed] = _on_densest_line(distance[seed], time[seed])
    for band in further_in:
        inverse = np.linalg.pinv(rows[water].T @ rows[water], 1e-10)
        residual = time - rows @ inverse @ (time[water] @ rows[water])
        noise = max(1.4826 * float(np.median(np.abs(residual[water]))), _FINEST_SHARE * time.max())
        near = np.abs(residual) <= 3 * noise
        members = (bands == band) & ~seed
        agree = members & near
        if agree.sum() < 0.5 * members.sum() * near[seed].mean() or not agree.any():
            break
        middle = rows[agree].mean(axis=0)
        chance = np.sqrt(1 / agree.sum() + middle @ inverse @ middle)
        if abs(residual[agree].mean()) > noise * (0.15 + 3 * chance):
            break
        water |= agree | (seed & near)
    return _speed_of(distance, time, water)


def _speed_at_fans_edge(
    distance: np.ndarray, time: np.ndarray, clearance: np.ndarray, side: np.ndarray, *, is_narrow: bool
) -> float | None:
    """The speed from as many of the outer pairs as evidently cross only water."""
    speeds, bands = distance / time, _bands(clearance)
    contrast = float(np.ptp([np.median(speeds[bands == band]) for band in range(bands.max() + 1)]))
    if is_narrow and contrast < HARMLESS_SPEED_ERROR:
        return None
    outermost = clearance >= np.quantile(clearance, 0.99, method="lower")
    for limit in np.unique(np.quantile(clearance, 1 - np.array(_OUTER_SHARES), method="lower")):
        water = clearance >= limit
        water[water] = _on_densest_line(distance[water], time[water])
        # An object may reach out on one side, but the further in pairs pass, the fewer can miss it.
        shares = np.bincount(bands, water) / np.bincount(bands)
        from_the_edge = min(shares[-1], water[outermost].mean()) >= max(0.7 * shares.max(), 0.2)
        if from_the_edge and is_plateau(speeds[water], clearance[water], side[water], contrast):
            return _speed_of(distance, time, water)
    return None


def _bands(values: np.ndarray) -> np.ndarray:
    """Each value's band, counted upwards. Bands hold about equally many, and equal values share one."""
    edges = np.quantile(values, np.arange(1, _BANDS) / _BANDS, method="lower")
    return np.unique(np.searchsorted(edges, values, side="right"), return_inverse=True)[1]


def _speed_of(distance: np.ndarray, time: np.ndarray, chosen: np.ndarray) -> float:
    return float(distance[chosen] @ distance[chosen] / (distance[chosen] @ time[chosen]))


def _on_densest_line(distance: np.ndarray, time: np.ndarray) -> np.ndarray:
    slowness, noise = _densest_line(distance, time)
    return np.asarray(np.abs(time - slowness * distance) <= 3 * noise)


def estimate_system_delay(distances: np.ndarray, times: np.ndarray) -> float:
    """The t₀ of t = t₀ + d / c among the shortest pairs; zero where their lengths differ too little to tell.

    The slope is the median over pairs matched half the list apart (Theil 1950).
    """
    usable = _usable_pairs(distances, times)
    shortest_first = usable[np.argsort(np.ravel(distances)[usable], kind="stable")]
    distance, time = (np.ravel(table)[shortest_first].astype(float) for table in (distances, times))
    half = 3 * len(distance) // _BANDS // 2
    low, high = slice(half), slice(half, 2 * half)
    if half < 10 or (distance[high] < 1.2 * distance[low]).any():
        return 0.0
    slowness = np.median((time[high] - time[low]) / (distance[high] - distance[low]))
    return float(np.median((time - slowness * distance)[: 2 * half]))


def _usable_pairs(distances: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Flat indices into `times` of the measured pairs, or of an even sample if they are very many."""
    usable = np.flatnonzero(np.isfinite(times) & (times > 0) & (distances > 0))
    if not usable.size:
        raise InputError("no travel time is above zero, so the water's speed cannot be estimated; give it")
    return usable[:: 1 + len(usable) // _MOST_PAIRS]


def _densest_line(distance: np.ndarray, time: np.ndarray) -> tuple[float, float]:
    """The slope s with the least lower quartile of |t - s d| (Rousseeuw 1984), and the noise that implies."""
    # Sampling in order of speed makes the sample independent of how the elements are numbered.
    kept = np.argsort(time / distance)[:: 1 + len(time) // _MOST_PAIRS_FOR_A_LINE]
    distance, time = distance[kept], time[kept]
    slopes = np.quantile(time / distance, np.linspace(0.01, 0.99, 99), method="nearest")
    quartiles = np.quantile(np.abs(time - slopes[:, None] * distance), 0.25, axis=1)
    best = int(np.argmin(quartiles))
    # A quarter of a normal variable lies within 0.319 σ.
    return float(slopes[best]), max(float(quartiles[best]) / 0.319, _FINEST_SHARE * float(np.median(time)))
