"""Dividing the breast into skin, fat and gland."""

import numpy as np
from scipy import ndimage

from usct_mpi.core.measuring import defaults

WATER, SKIN, FAT, GLAND = range(4)


def tissues(
    speed: np.ndarray, breast: np.ndarray, spacing: tuple[float, ...], gland_speed: float, skin: float | None
) -> tuple[np.ndarray, float]:
    """A label for each sample (z, y, x), and the skin's thickness, which is estimated if `skin` is None."""
    labels = np.full(speed.shape, WATER, np.uint8)
    if not breast.any():
        return labels, skin or 0.0
    (tight,) = ndimage.find_objects(breast.astype(np.uint8))
    box = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in tight)
    speed, breast, step = speed[box], breast[box], min(spacing[1:])
    # The distance is to the nearest sample of water, and the surface lies about half a step before that.
    depth = ndimage.distance_transform_edt(breast, spacing) - step / 2 if not breast.all() else np.inf * speed
    if skin is None:
        skin = _skin_thickness(speed[breast], depth[breast], step, gland_speed)
    labels[box] = np.select([~breast, depth < skin, speed < gland_speed], [WATER, SKIN, FAT], GLAND)
    return labels, skin


def _skin_thickness(speed: np.ndarray, depth: np.ndarray, step: float, gland_speed: float) -> float:
    """The depth at which the median speed has fallen from the skin's peak to the level under it."""
    near = depth < defaults.SKIN_END_DEPTH
    if not near.any():
        return 0.0
    shell = (depth[near] / step).astype(int)
    shells = np.unique(shell)
    depths, speeds = ndimage.mean(depth[near], shell, shells), ndimage.median(speed[near], shell, shells)
    peak = speeds[: max(np.count_nonzero(depths < defaults.SKIN_PEAK_DEPTH), 1)].argmax()
    depths, speeds = depths[peak:], speeds[peak:]
    contrast = speeds[0] - speeds.min()
    if speeds[0] < gland_speed or contrast < defaults.LEAST_CONTRAST:
        return 0.0
    level = speeds.min() + defaults.SKIN_TAIL * contrast
    end = int(np.argmax(speeds <= level))
    return float(np.interp(level, speeds[[end, end - 1]], depths[[end, end - 1]]))
