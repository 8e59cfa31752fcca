"""Interpolation of band-limited samples."""

from functools import lru_cache

import numpy as np

# Errors weigh most at the longest waves, where images and fields have most of their energy.
_CORNER = 0.25
# The weights are smooth in the fraction, so a short table serves any number of points.
_ENTRIES = 128


def tap_weights(fractions: np.ndarray, taps: int, band: float) -> np.ndarray:
    """The weights (..., taps) for points that lie these `fractions` of a cell past sample taps/2 − 1.

    They have the least squared error for waves of up to `band` cycles a sample.
    """
    table, places = _table(taps, band), np.asarray(fractions) * _ENTRIES
    below = np.minimum(places.astype(int), _ENTRIES - 1)
    rest = (places - below)[..., None]
    return np.asarray((1 - rest) * table[below] + rest * table[below + 1], np.float32)


@lru_cache(maxsize=8)
def _table(taps: int, band: float) -> np.ndarray:
    cycles = np.linspace(0, band, 32)
    emphasis = 1 / (_CORNER**2 + (cycles / band) ** 2)
    emphasis[0] *= 1e3
    places = np.arange(taps) - (taps // 2 - 1)

    def correlation(lags: np.ndarray) -> np.ndarray:
        return np.asarray(np.cos(2 * np.pi * lags[..., None] * cycles) @ emphasis)

    gram = correlation(places[:, None] - places)
    wanted = correlation(places[:, None] - np.linspace(0, 1, _ENTRIES + 1))
    return np.linalg.solve(gram + 1e-12 * gram[0, 0] * np.eye(taps), wanted).T
