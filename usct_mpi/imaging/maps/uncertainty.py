"""One standard deviation σ of the sound speed's error:

    σ² = ⟨(c − c½)²⟩ + f ⟨(c − G c)²⟩ + u² ⟨(c − water)²⟩,    where ⟨ ⟩ is a local mean.

The first term is the noise. The image c½ is made from half of the transmitters, so it has twice the variance
of the image c, and their difference has the variance of c itself.

The second is what the resolution loses. The spectrum of a sharp edge falls as 1/k, so all wavenumbers beyond
the resolved ones hold as much energy as the last octave below them. A Gaussian blur G takes that octave away.
The factor f allows for layers that are too thin to be seen as two edges.

The third counts only for a poor fit: u grows with the share of the scattered field that is left unexplained.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from usct_mpi.core.deferred import by_rows
from usct_mpi.core.image import Image, grid_of, sample
from usct_mpi.core.measuring.outline import outline
from usct_mpi.core.plausibility import array_width
from usct_mpi.core.scan import Scan, elements, measurements, recorded
from usct_mpi.imaging import defaults


def is_from_waves(image: Image) -> bool:
    return "max_frequency" in image.record


def half_of(scan: Scan) -> Scan:
    """The times and fields of every second transmitter, of one slice or a 3D scan."""

    def halved(values: Any) -> Any:
        if values.ndim == 2:
            return values[::2]
        shape = len(values), math.ceil(values.shape[1] / 2), values.shape[2]
        return by_rows(
            shape,
            values.dtype,
            lambda index, rows: values[index, 2 * rows.start : 2 * rows.stop - 1 : 2 * rows.step],
        )

    scan = replace(scan, traces=None)
    tables = {name: halved(values) for name, values in measurements(scan).items()}
    normals = None if scan.transmitter_normals is None else scan.transmitter_normals[::2]
    return replace(scan, transmitters=scan.transmitters[::2], transmitter_normals=normals, **tables)


def uncertainty(image: Image, from_half: Image | None, scan: Scan) -> np.ndarray:
    """σ in m/s, for a method's `image` of the `scan`. Without an image `from_half`, noise is left out."""
    wavelength, detail = _scales(image, scan)
    spacing = np.array(grid_of(image).spacing)[::-1]
    contrast = (image.sound_speed - image.water_speed).astype(np.float32)
    reach = np.maximum(defaults.ERROR_REACH * wavelength, detail) / spacing
    energy = (contrast - _blurred(contrast, detail / spacing)) ** 2
    # Half of an edge's error lies on it, and half rings around it.
    variance = (_blurred(energy, detail / spacing) + _blurred(energy, reach)) / 2
    # Rays that fitted a skin have the thinnest layer in their image already.
    if "skin" not in image.record:
        variance *= np.clip(detail[-1] / defaults.THIN_LAYER, 1, defaults.MOST_THIN_LAYER_LOSS)
    if not is_from_waves(image):
        variance = _placed(variance, _fine_structure(image, contrast, spacing, reach))
    if from_half is not None:
        change = (sample(from_half, image.axes) - image.sound_speed).astype(np.float32)
        variance += _blurred(change**2, reach)
    if share := _unexplained(image):
        variance += _blurred((defaults.UNEXPLAINED_ERROR * share * contrast) ** 2, reach)
    return np.asarray(np.sqrt(np.maximum(variance, 0)), np.float32)


def _scales(image: Image, scan: Scan) -> tuple[float, np.ndarray]:
    """The wavelength, and the width of G along [z,] y, x."""
    record = image.record
    if is_from_waves(image):
        wavelength = image.water_speed / record["max_frequency"]
        width = defaults.WAVE_DETAIL * wavelength
    else:
        frequency = recorded(record, "calibration").get("pulse_frequency", defaults.USUAL_PULSE_FREQUENCY)
        wavelength = image.water_speed / frequency
        width = defaults.RAY_DETAIL * math.sqrt(wavelength * array_width(elements(scan)))
    # No image holds more than its grid does.
    detail = np.full(len(image.axes), max(width, 0.75 * record.get("spacing", 0)))
    if image.z is not None and scan.element_size is not None:
        detail[0] = max(detail[0], defaults.TALL_DETAIL * scan.element_size[1])
    return wavelength, detail


def _fine_structure(image: Image, contrast: np.ndarray, spacing: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """In any unit: the echoes' energy or, without them, nearness to the breast's surface."""
    if image.reflectivity is not None and image.reflectivity.any():
        return _blurred((image.reflectivity / image.reflectivity.max()) ** 2, reach)
    planes = contrast.reshape(-1, *contrast.shape[-2:])
    inside = outline(planes, (spacing[0], *spacing[-2:])).reshape(contrast.shape).astype(np.float32)
    nearness = 2 * (1 - _blurred(inside, reach))
    return _blurred(inside * (defaults.DEEP_STRUCTURE + nearness**2), reach)


def _placed(variance: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """The same variance in all, with most of it moved to follow the `pattern`."""
    if pattern.sum() <= 0:
        return variance
    share = defaults.RAY_ERROR_PLACED
    return np.asarray((1 - share) * variance + share * variance.sum() / pattern.sum() * pattern)


def _unexplained(image: Image) -> float:
    """The misfit of the pairs that waves kept out of their fit, as a share of water's, beyond the usual."""
    held_out = image.record.get("held_out") if is_from_waves(image) else None
    if not held_out or not held_out.get("water"):
        return 0.0
    return math.sqrt(max((held_out["end"] / held_out["water"]) ** 2 - defaults.USUAL_UNEXPLAINED**2, 0))


def _blurred(values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """By a Gaussian of these widths in cells. Three running means stand for a wide one, at a fixed cost."""
    for axis, width in enumerate(widths):
        if width < 4:
            values = ndimage.gaussian_filter1d(values, width, axis, mode="nearest")
            continue
        for _ in range(3):
            values = ndimage.uniform_filter1d(values, 2 * round(width - 0.5) + 1, axis, mode="nearest")
    return values
