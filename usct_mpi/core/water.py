"""The speed of sound in the water bath, from its temperature or from travel times."""

import numpy as np

from usct_mpi.core.errors import InputError

# No bath lies outside these speeds, in m/s: pure water has 1402 to 1555, and salt or alcohol add to that.
SLOWEST_WATER, FASTEST_WATER = 1350.0, 1650.0
_MARCZAK = (1.402385e3, 5.038813, -5.799136e-2, 3.287156e-4, -1.398845e-6, 2.787860e-9)
# A constant in all times that is smaller than this hardly shows in the image.
HARMLESS_SYSTEM_DELAY = 0.2e-6
_BANDS = 20
_MOST_PAIRS = 200_000


def water_speed_at(celsius: float) -> float:
    """Pure water at one atmosphere, in m/s (Marczak 1997, J. Acoust. Soc. Am. 102, 2776)."""
    if not 0 <= celsius <= 95:
        raise InputError(f"a water temperature of {celsius:g} is outside 0 to 95; give it in °C")
    return float(np.polynomial.polynomial.polyval(celsius, _MARCZAK))


def estimate_water_speed(distances: np.ndarray, times: np.ndarray) -> float:
    """The speed c for which the pairs that cross only water obey t = d / c.

    The shortest pairs of an array that surrounds its object pass beside it, however large it is, so they
    give the first estimate and the noise. Longer pairs sharpen it, in each band of distance where they
    still agree. Between facing arrays all pairs are about as long, and the commonest speed is taken.
    """
    distance, time = _usable_pairs(distances, times)
    near = max(3 * len(distance) // _BANDS, min(len(distance), 8))
    seed = slice(near if distance[near - 1] < 0.85 * distance[-1] else None)
    slowness, noise = _densest_line(distance[seed], time[seed])
    for _ in range(5):
        agree = np.abs(time - slowness * distance) <= 3 * noise
        bands = np.array_split(agree, min(_BANDS, len(agree)))
        least = 0.7 * max(band.mean() for band in bands)
        water = np.concatenate([band & (band.mean() >= least) for band in bands])
        slowness = distance[water] @ time[water] / (distance[water] @ distance[water])
    return float(1 / slowness)


def estimate_system_delay(distances: np.ndarray, times: np.ndarray) -> float:
    """The t₀ of t = t₀ + d / c among the shortest pairs; zero where their lengths differ too little to tell.

    The slope is the median over pairs matched half the list apart (Theil 1950).
    """
    distance, time = _usable_pairs(distances, times)
    half = 3 * len(distance) // _BANDS // 2
    low, high = slice(half), slice(half, 2 * half)
    if half < 10 or (distance[high] < 1.2 * distance[low]).any():
        return 0.0
    slowness = np.median((time[high] - time[low]) / (distance[high] - distance[low]))
    return float(np.median((time - slowness * distance)[: 2 * half]))


def _usable_pairs(distances: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The measured pairs, shortest first."""
    distance, time = np.ravel(distances).astype(float), np.ravel(times).astype(float)
    usable = np.flatnonzero(np.isfinite(time) & (time > 0) & (distance > 0))
    if not usable.size:
        raise InputError("no travel time is above zero, so the water's speed cannot be estimated; give it")
    usable = usable[:: 1 + len(usable) // _MOST_PAIRS]
    order = usable[np.argsort(distance[usable], kind="stable")]
    return distance[order], time[order]


def _densest_line(distance: np.ndarray, time: np.ndarray) -> tuple[float, float]:
    """The slope s with the least lower quartile of |t - s d| (Rousseeuw 1984), and the noise that implies."""
    slopes = np.quantile(time / distance, np.linspace(0.01, 0.99, 99), method="nearest")
    quartiles = [np.quantile(np.abs(time - slope * distance), 0.25) for slope in slopes]
    best = int(np.argmin(quartiles))
    # A quarter of a normal variable lies within 0.319 σ. The floor is the round-off of exact data.
    return float(slopes[best]), max(float(quartiles[best]) / 0.319, 1e-6 * float(np.median(time)))
