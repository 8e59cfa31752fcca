"""Scoring an image against a reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image, plane, sample, water_value

_SSIM_WINDOW = 7
# Heights closer than this, in metres, are the same height.
_SAME_HEIGHT = 1e-6


@dataclass(frozen=True)
class Scores:
    """Errors are in the map's units, and `psnr` is in dB.

    `water_rmse` is the error of an image of water alone, which for attenuation is an image of zeros.
    """

    rmse: float
    psnr: float
    ssim: float
    water_rmse: float


def compare(
    image: Image,
    reference: Image,
    radius: float | None = None,
    z: float | None = None,
    name: str = "sound_speed",
) -> Scores:
    """Score the map `name`, interpolated linearly onto the reference's grid, within `radius` of the z axis.

    PSNR = 20·log₁₀(range / RMSE), and SSIM (Wang et al. 2004) is averaged plane by plane; both take the range
    of the reference's values in the scored region, and are NaN if it is uniform. `aligned` says which heights
    count.
    """
    image, reference = aligned(image, reference, z, name)
    found, truth = image.maps[name], reference.maps[name].astype(float)
    inside = np.hypot(reference.x, reference.y[:, None]) <= (np.inf if radius is None else radius)
    if not inside.any():
        raise InputError(f"no sample of the reference lies within {radius:g} m of the axis; widen the radius")
    rmse, span = _rms((found - truth)[..., inside]), float(np.ptp(truth[..., inside]))
    with np.errstate(divide="ignore"):
        psnr = float(20 * np.log10(np.divide(span, rmse))) if span else np.nan
    ssim = _ssim(found, truth, inside, span)
    return Scores(rmse, psnr, ssim, _rms(water_value(image, name) - truth[..., inside]))


def aligned(
    image: Image, reference: Image, z: float | None = None, name: str = "sound_speed"
) -> tuple[Image, Image]:
    """The sound speed and the map `name` of both, on the reference's grid.

    Given `z`, volumes are cut at that height. Otherwise two volumes keep the reference's planes between the
    image's lowest and highest, or the image's own planes if there are none.
    """
    for role, each in (("image", image), ("reference", reference)):
        if name not in each.maps:
            raise InputError(f"the {role} holds no {name}, only {', '.join(each.maps)}")
    if z is not None:
        image, reference = _cut(image, z, "image"), _cut(reference, z, "reference")
    if len(image.axes) != len(reference.axes):
        volume = image if reference.z is None else reference
        if len(volume.axes[2]) > 1:
            raise InputError("one image is 2D and the other 3D; give the height of the plane with --z")
        return aligned(image, reference, float(volume.axes[2][0]), name)
    axes = reference.axes[:2]
    if image.z is not None and reference.z is not None:
        axes += (_shared_heights(image.z, reference.z),)
    return _sampled(image, axes, name), _sampled(reference, axes, name)


def _sampled(image: Image, axes: tuple[np.ndarray, ...], name: str) -> Image:
    within = axes if image.z is None else (*axes[:2], np.clip(axes[2], image.z[0], image.z[-1]))
    maps: dict[str, Any] = {each: sample(image, within, each) for each in {"sound_speed", name}}
    return Image(**maps, **dict(zip("xyz", axes, strict=False)), water_speed=image.water_speed)


def _cut(image: Image, z: float, role: str) -> Image:
    if image.z is None:
        return image
    if not _within(np.array([z]), image.z).size:
        raise InputError(
            f"the {role} spans {_span(image.z)}; choose a height in that range, not {1e3 * z:g} mm"
        )
    return plane(image, float(np.clip(z, image.z[0], image.z[-1])))


def _shared_heights(image_z: np.ndarray, reference_z: np.ndarray) -> np.ndarray:
    for heights in (_within(reference_z, image_z), _within(image_z, reference_z)):
        if heights.size:
            return heights
    raise InputError(
        f"the image spans {_span(image_z)} and the reference {_span(reference_z)}; give volumes that overlap"
    )


def _within(heights: np.ndarray, axis: np.ndarray) -> np.ndarray:
    return heights[(heights >= axis[0] - _SAME_HEIGHT) & (heights <= axis[-1] + _SAME_HEIGHT)]


def _span(axis: np.ndarray) -> str:
    return f"z = {1e3 * axis[0]:g} to {1e3 * axis[-1]:g} mm"


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _ssim(found: np.ndarray, truth: np.ndarray, inside: np.ndarray, span: float) -> float:
    from skimage.metrics import structural_similarity

    if not span or min(inside.shape) < _SSIM_WINDOW:
        return np.nan
    # SSIM expects values from zero up; around 1500 m/s its luminance term would always be 1.
    lowest = truth[..., inside].min()
    planes = zip(*((values - lowest).reshape(-1, *inside.shape) for values in (found, truth)), strict=True)
    maps = (
        structural_similarity(*pair, win_size=_SSIM_WINDOW, data_range=span, full=True)[1] for pair in planes
    )
    return float(np.mean([similarity[inside].mean() for similarity in maps]))
