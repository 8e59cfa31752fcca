"""The reference eikonal solver: second-order fast marching by scikit-fmm."""

import numpy as np

# The front starts as a sphere of this many of the widest cells, inside which rays are straight.
_START_RADIUS = 4.0


def march(
    slowness: np.ndarray, spacing: np.ndarray, source: np.ndarray, source_slowness: float
) -> np.ndarray:
    """τ = T − s₀r at every node. `source` is counted from the first node, and runs x, y[, z] as `spacing`.

    Most of fast marching's error comes from the curved front near the source, whatever the medium, so s₀r
    is marched too and the error cancels.
    """
    index = np.indices(slowness.shape, sparse=True)[::-1]
    r = np.sqrt(sum((i * float(h) - float(x)) ** 2 for i, h, x in zip(index, spacing, source, strict=True)))
    uniform = np.full(slowness.shape, source_slowness)
    return _times(slowness, spacing, r, source_slowness) - _times(uniform, spacing, r, source_slowness)


def _times(slowness: np.ndarray, spacing: np.ndarray, r: np.ndarray, source_slowness: float) -> np.ndarray:
    import skfmm

    straight = 0.5 * r * (slowness + source_slowness)
    start = _START_RADIUS * float(spacing.max() * source_slowness)
    if straight.max() <= start:
        return straight
    # scikit-fmm silently misreads arrays that are not in C order.
    front, speed = np.ascontiguousarray(straight - start), np.ascontiguousarray(1 / slowness, float)
    return np.where(
        straight > start, start + skfmm.travel_time(front, speed, dx=spacing[::-1].tolist()), straight
    )
