"""Whether the march is enough for a scan, or the full equation is needed."""

import logging

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image
from usct_mpi.core.scan import Scan, array_centre
from usct_mpi.core.settings import Settings
from usct_mpi.imaging import defaults
from usct_mpi.imaging.waves.region import FieldOfView
from usct_mpi.operators.waves.views import choose_views

_log = logging.getLogger(__name__)

_SAMPLED_TRANSMITTERS = 8
# A ray image may have a few wild samples, which say nothing of the object.
_WILD_SHARE = 0.002


def is_marched(scan: Scan, settings: Settings, highest: float, initial: Image | None = None) -> bool:
    """For a run up to the `highest` frequency, from an `initial` image."""
    assert scan.water_speed is not None
    obstacle = "csi" if settings.method == "csi" else "Bessel beams" if scan.beam != "point" else None
    if settings.wave_model == "march" and obstacle:
        raise InputError(f"the march cannot be the model for {obstacle}; give wave_model full, or none")
    if settings.wave_model != "auto":
        return settings.wave_model == "march"
    wavelengths = FieldOfView(scan, settings.extent).width * highest / scan.water_speed
    is_gated = scan.traces is not None or "calibration" in scan.record
    if (
        obstacle
        or wavelengths < (defaults.GATED_MARCHED_FROM if is_gated else defaults.MARCHED_FROM)[scan.ndim]
    ):
        return False
    if initial is not None:
        strong = abs(scan.water_speed / initial.sound_speed - 1) > defaults.MARCHED_CONTRAST
        if strong.mean() > _WILD_SHARE:
            _log.info(
                f"The start differs from water by over {defaults.MARCHED_CONTRAST:.0%}, so the waves take "
                "the full equation, which is many times slower. For soft tissue, give --wave-model march."
            )
            return False
    centre, sample = (
        array_centre(scan),
        scan.transmitters[:: -(-len(scan.transmitters) // _SAMPLED_TRANSMITTERS)],
    )
    return bool(np.mean([len(choose_views(each, scan.receivers, centre)) > 0 for each in sample]) > 0.5)
