"""Noticing that a bound on the speed, and not the data, has set part of an image."""

import logging

import numpy as np

from usct_mpi.core.image import Image

_log = logging.getLogger(__name__)

# Resampling rounds a plateau off, so samples within this share of the way from water count as at the bound.
_NEAR = 0.01
# Of the samples that are at least a quarter of the way there. Fewer are strays, and no part of the object.
_NOTABLE_SHARE, _FEWEST_SAMPLES = 0.01, 8


def warn_if_cut(image: Image, name: str, slowest: float, fastest: float) -> None:
    """The bounds are in m/s. The warning calls the image by this `name`, as it may not be the result."""
    for bound, flag, mend in (slowest, "--min-speed", "lower"), (fastest, "--max-speed", "higher"):
        span = bound - image.water_speed
        # A bound at the water's speed states a sign of the contrast, and holds all the water.
        if abs(span) < 1e-3 * image.water_speed:
            continue
        reached = (image.sound_speed - image.water_speed) / span
        cut, far = np.count_nonzero(reached > 1 - _NEAR), np.count_nonzero(reached > 0.25)
        if cut >= max(_NOTABLE_SHARE * far, _FEWEST_SAMPLES):
            _log.warning(
                f"the {name} is cut off at the bound of {bound:.0f} m/s in {cut:,} samples, so its values "
                f"there and nearby are wrong unless that is the true limit; give a {mend} {flag}"
            )
