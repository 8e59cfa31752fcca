"""Telling the breast from the water around it."""

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from usct_mpi.core.measuring import defaults


def outline(contrast: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """The mask of the breast in `contrast`, the speed minus the water's, of shape (z, y, x).

    Tissue inside the breast can have the water's speed, so the mask is all that the outer edge encloses.
    The breast is open toward the chest, so it is filled plane by plane.
    """
    steps = np.array(spacing)
    smooth = ndimage.gaussian_filter(contrast, defaults.OUTLINE_BLUR / steps, mode="nearest")
    tissue = _within_edges(smooth, steps)
    filled = np.array([_filled(plane, steps[1:]) for plane in tissue])
    parts, count = ndimage.label(filled)
    return parts == 1 + np.bincount(parts.ravel())[1:].argmax() if count else filled


def _within_edges(contrast: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Where the contrast exceeds half of the strongest nearby. Blur does not move an edge's half height."""
    size = np.abs(contrast)
    faintest = max(defaults.FAINTEST_TISSUE * threshold_otsu(size.ravel()), defaults.LEAST_CONTRAST)
    window = 2 * np.rint(defaults.EDGE_REACH / steps).astype(int) + 1
    # Faint skin counts even beside strong fat. A slow ripple beside strong skin is ringing, and does not.
    fast = contrast > ndimage.maximum_filter(contrast, window) / 2
    slow = -contrast > ndimage.maximum_filter(size, window) / 2
    return (fast | slow) & (size > faintest)


def _filled(tissue: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """One plane, with the gaps in its edge closed, its inside filled and its streaks removed."""
    filled = np.zeros_like(tissue)
    for box in ndimage.find_objects(tissue.astype(np.uint8)):
        margins = np.ceil(defaults.GAP_RADIUS / steps).astype(int) + 2
        part = np.pad(tissue[box], margins[:, None])
        part = ~_grown(~_grown(part, defaults.GAP_RADIUS, steps), defaults.GAP_RADIUS, steps)
        part = ndimage.binary_fill_holes(part)
        part = _grown(~_grown(~part, defaults.STREAK_RADIUS, steps), defaults.STREAK_RADIUS, steps)
        filled[box] = part[margins[0] : -margins[0], margins[1] : -margins[1]]
    return filled


def _grown(mask: np.ndarray, radius: float, steps: np.ndarray) -> np.ndarray:
    if not mask.any():
        return mask
    # The slack keeps round-off from deciding a radius that is a whole number of steps.
    return ndimage.distance_transform_edt(~mask, steps) <= radius * (1 + 1e-6)
