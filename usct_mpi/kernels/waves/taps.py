"""Interpolation of band-limited samples."""

import numpy as np

# Errors weigh most at the longest waves, where images and fields have most of their energy.
_CORNER = 0.25


def tap_weights(fractions: np.ndarray, taps: int, band: float) -> np.ndarray:
    """The weights (..., taps) for points that lie these `fractions` of a cell past sample taps/2 − 1.

    They have the least squared error for waves of up to `band` cycles a sample.
    """
    cycles = np.linspace(0, band, 32)
    emphasis = 1 / (_CORNER**2 + (cycles / band) ** 2)
    emphasis[0] *= 1e3
    places = np.arange(taps) - (taps // 2 - 1)

    def correlation(lags: np.ndarray) -> np.ndarray:
        return np.asarray(np.cos(2 * np.pi * lags[..., None] * cycles) @ emphasis)

    # The weights are smooth in the fraction, so a short table serves any number of points.
    known = np.linspace(0, 1, 129)
    gram = correlation(places[:, None] - places)
    table = np.linalg.solve(gram + 1e-12 * gram[0, 0] * np.eye(taps), correlation(places[:, None] - known))
    return np.stack([np.interp(fractions, known, row) for row in table], axis=-1).astype(np.float32)
