"""Finding the channels and the picks that cannot be trusted."""

import numpy as np

from usct_mpi.signals.pairs import Effects, by_view, complex_factors, median, nearest, scatter


def extremes(traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each trace's largest swing, and how many samples share its top or its bottom value."""
    top, bottom = traces.max(-1, keepdims=True), traces.min(-1, keepdims=True)
    repeats = np.maximum((traces == top).sum(-1), (traces == bottom).sum(-1))
    return np.maximum(top, -bottom)[..., 0], repeats


def clipped_pairs(swing: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """Which traces are flat at the digitiser's limit, or at their receiver's own, from their `extremes`."""
    at_limit = (swing >= 0.999 * swing.max()) & (swing > 0)
    at_own_limit = (swing >= 0.999 * swing.max(0)) & (swing > 0)
    # One flat peak may be chance, so a limit must be reached by several traces.
    own = np.count_nonzero(at_own_limit & (repeats > 1), axis=0) >= 3
    return np.asarray((at_limit & (np.count_nonzero(at_limit & (repeats > 1)) >= 3)) | (at_own_limit & own))


def dead_elements(phase: np.ndarray, expected: np.ndarray) -> Effects:
    """The transmitters and the receivers with hardly any of the arrivals `expected` of them.

    `phase` is the carrier's at each arrival found. Arrivals count as far as their phases agree, which those
    of noise do not.
    """
    found = np.isfinite(phase)
    sent, heard = (
        np.abs(factors) * found.sum(axis) / np.maximum(expected.sum(axis), 1)
        for factors, axis in zip(complex_factors(np.exp(1j * phase)), (1, 0), strict=True)
    )
    return sent <= 0.2 * np.quantile(sent, 0.9), heard <= 0.2 * np.quantile(heard, 0.9)


def reversed_elements(factors: np.ndarray) -> np.ndarray:
    """Which of the elements' complex factors point against the rest."""
    return np.asarray((factors * factors.sum().conj()).real < 0)


def cycle_skips(
    excess: np.ndarray, transmitters: np.ndarray, receivers: np.ndarray, period: float
) -> np.ndarray:
    """Which picks, given as time beyond water's, are off by half a period or more.

    A pick must agree with the median of the nearest receivers or of the nearest transmitters. Of a
    reciprocal pair that disagrees, the pick farther from those medians goes; in doubt, both go.
    """
    reciprocal = np.array_equal(transmitters, receivers)
    transmitters, receivers = by_view(excess, transmitters, receivers)
    offsets = _offset(excess, receivers), _offset(excess.T, transmitters).T
    # On a sparse array, or at a high frequency, true times differ that much from one element to the next.
    roughness = scatter(excess - excess[:, nearest(receivers, 2)[:, -1]])
    skipped = np.fmin(*offsets) > np.fmax(period / 2, 3 * roughness)
    if reciprocal:
        worst = np.fmax(*offsets)
        skipped |= (np.abs(excess - excess.T) > period / 2) & (worst > worst.T - period / 4) & ~skipped.T
    return np.asarray(skipped)


def _offset(excess: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Each pick's distance from the median of its neighbours; infinite if it has hardly any, like noise."""
    near, medians = nearest(positions, 7), []
    in_view = np.count_nonzero(positions[near, -1] == positions[:, -1:], axis=1)
    for part in np.array_split(excess.astype(np.float32), 1 + excess.size // 2**18):
        around = part[:, near]
        alone = np.isfinite(around).sum(2) < np.minimum(3, in_view)
        medians.append(np.where(alone, np.inf, median(around, 2)))
    return np.abs(excess - np.vstack(medians))
