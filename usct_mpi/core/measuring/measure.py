"""Measuring a breast in its image."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from usct_mpi.core.arguments import check_type, quantity
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import cell_edges
from usct_mpi.core.image import Image, doubts_of, failed_slices, grid_of
from usct_mpi.core.measuring import defaults, regions
from usct_mpi.core.measuring.outline import outline
from usct_mpi.core.measuring.tissues import GLAND, SKIN, WATER, tissues
from usct_mpi.core.stages import result_stage

Lengths = Sequence[float | str] | str
Heights = tuple[float, float] | None
_TISSUE_SPEEDS = (1000.0, 2000.0)


@dataclass(frozen=True, eq=False)
class Measurements:
    """What `measure` finds. A number that the image cannot give is NaN.

    Attributes:
        volume: Of the breast with its skin, in m³. For a 2D image, this and `region_volume` are areas in m².
        gland_share: The gland's share of the volume inside the skin, from 0 to 1.
        mean_speed: Over the breast with its skin, in m/s.
        mean_attenuation: Likewise, in dB/(cm MHz).
        skin_thickness: The depth that was taken as skin, in m. It includes the image's blur.
        z_range: The lowest and highest z of the measured part of the breast, in m; None in 2D.
        labels: An array of the image's shape: 0 is water, 1 skin, 2 fat and 3 gland.
            `labels > 0` is the outline.
        region_volume: Of the sphere or the mask, in m³.
        region: For each map, its `mean`, `std`, `min`, `median` and `max` in the sphere or the mask.
        warnings: The reasons to doubt these numbers.

    Example:
        >>> import usct_mpi
        >>> found = usct_mpi.measure(usct_mpi.phantom(spacing="1mm"))
        >>> found.labels.shape, found.warnings
        ((133, 133), [])
    """

    volume: float
    gland_share: float
    mean_speed: float
    mean_attenuation: float
    skin_thickness: float
    z_range: tuple[float, float] | None
    labels: np.ndarray = field(repr=False)
    region_volume: float
    region: dict[str, dict[str, float]]
    warnings: list[str]


def measure(
    image: Image,
    *,
    z_range: Lengths | None = None,
    gland_speed: float | str = defaults.GLAND_SPEED,
    skin: float | str | None = None,
    sphere: Lengths | None = None,
    mask: np.ndarray | None = None,
) -> Measurements:
    """The breast's outline, volume, share of gland and mean values, as `usct measure` prints them.

    The breast is the largest body that differs from water, with all that it encloses. Its edge lies where
    the contrast with water is half of the strongest nearby. Inside the skin, tissue that is faster than
    `gland_speed` is gland, and the rest is fat. Each sample stands for the cell that reaches halfway to its
    neighbours, so slices may be uneven. Quantities are numbers in SI units, or text such as "5mm".

    Args:
        image: A 2D image, a stack of slices or a volume.
        z_range: Measure the breast only between these two heights, in m. By default they are those that
            the array covered, beyond which a reconstruction fades to water.
        gland_speed: The speed that divides fat from gland, in m/s.
        skin: The thickness of the skin, in m. By default it is read from the speed's profile with depth.
        sphere: Also give the statistics within (x, y, z, radius), in m; in 2D, within (x, y, radius).
        mask: Also give the statistics where this array, of the image's shape, is not zero.

    Example:
        >>> import usct_mpi
        >>> breast = usct_mpi.phantom(3, spacing="2mm")
        >>> found = usct_mpi.measure(breast, sphere=("0mm", "0mm", "-30mm", "8mm"))
        >>> print(f"{1e6 * found.volume:.0f} mL, {found.gland_share:.0%} gland")
        469 mL, 29% gland
        >>> sorted(found.region["sound_speed"])
        ['max', 'mean', 'median', 'min', 'std']
    """
    check_type("image", image, Image)
    threshold = quantity("gland_speed", gland_speed, "speed")
    if not _TISSUE_SPEEDS[0] < threshold < _TISSUE_SPEEDS[1]:
        raise InputError(f"no tissue has a speed of {threshold:g} m/s; give gland_speed as in 1495")
    thickness = None if skin is None else quantity("skin", skin, "length", zero=True)
    if thickness and thickness > 2 * defaults.SKIN_END_DEPTH:
        raise InputError(f"no skin is {thickness:g} m thick; add a unit, as in 2mm")
    seen = regions.seen_heights(image)
    heights = seen if z_range is None else regions.checked_range(image, z_range)
    region_volume, region = _region(image, sphere, mask)
    sizes = regions.cell_sizes(image, heights)
    labels, thickness = _labels(image, _usable_planes(image, seen, heights), threshold, thickness)
    labels[sizes == 0] = WATER
    breast = labels != WATER
    breast_range = _extent(image, breast, heights)
    return Measurements(
        volume=float(sizes[breast].sum(dtype=float)),
        gland_share=_mean(labels == GLAND, sizes, breast & (labels != SKIN)),
        mean_speed=_mean(_gaps_filled(image, image.sound_speed), sizes, breast),
        mean_attenuation=(
            math.nan
            if image.attenuation is None
            else _mean(_gaps_filled(image, image.attenuation), sizes, breast)
        ),
        skin_thickness=thickness,
        z_range=breast_range,
        labels=labels,
        region_volume=region_volume,
        region=region,
        warnings=[*doubts_of(image), *_caveats(image, labels), *_beyond_array(breast_range, seen)],
    )


def _labels(image: Image, planes: slice, gland_speed: float, skin: float | None) -> tuple[np.ndarray, float]:
    whole = _gaps_filled(image, image.sound_speed).reshape(-1, len(image.y), len(image.x))
    speed, labels = whole[planes].astype(np.float32), np.full(whole.shape, WATER, np.uint8)
    # A 2D image is one plane, whose thickness plays no part.
    spacing = (1.0, *grid_of(image).spacing[::-1])[-3:]
    breast = outline(speed - image.water_speed, spacing)
    labels[planes], skin = tissues(speed, breast, spacing, gland_speed, skin)
    return labels.reshape(image.sound_speed.shape), skin


def _usable_planes(image: Image, seen: Heights, wanted: Heights) -> slice:
    """Leaves out the planes where the image fades, since the fading would be taken for skin."""
    if image.z is None or seen is None or wanted is None:
        return slice(None)
    edges = cell_edges(image.z)
    (planes,) = np.nonzero((edges[1:] > min(seen[0], wanted[0])) & (edges[:-1] < max(seen[1], wanted[1])))
    return slice(planes[0], planes[-1] + 1)


def _gaps_filled(image: Image, values: np.ndarray) -> np.ndarray:
    """Each failed slice takes the nearest good one's values, since its water would cut the breast in two."""
    failed = failed_slices(image)
    if image.z is None or not 0 < len(failed) < len(image.z):
        return values
    good = np.setdiff1d(np.arange(len(image.z)), list(failed))
    return values[good[np.abs(image.z[:, None] - image.z[good]).argmin(1)]]


def _region(image: Image, sphere: Any, mask: Any) -> tuple[float, dict[str, dict[str, float]]]:
    if sphere is None and mask is None:
        return math.nan, {}
    if sphere is not None and mask is not None:
        raise InputError("give a sphere or a mask, but not both")
    inside = regions.checked_mask(image, mask) if sphere is None else regions.sphere_mask(image, sphere)
    inside[list(failed_slices(image))] = False
    sizes = regions.cell_sizes(image)
    return float(sizes[inside].sum(dtype=float)), regions.statistics(image, sizes, inside)


def _mean(values: np.ndarray, sizes: np.ndarray, where: np.ndarray) -> float:
    return float(np.average(values[where], weights=sizes[where].astype(float))) if where.any() else math.nan


def _extent(image: Image, breast: np.ndarray, heights: Heights) -> Heights:
    if image.z is None or not breast.any():
        return None
    planes = np.flatnonzero(breast.any((1, 2)))
    ends = cell_edges(image.z, grid_of(image).spacing[2])[[planes[0], planes[-1] + 1]]
    low, high = ends if heights is None else ends.clip(*heights)
    return float(low), float(high)


def _caveats(image: Image, labels: np.ndarray) -> Iterator[str]:
    if not labels.any():
        yield "found no breast: nothing of any size differs from the water"
    if labels[..., [0, -1]].any() or labels[..., [0, -1], :].any():
        yield "the outline reaches the side of the image, so part of the breast may be cut off"
    if failed := failed_slices(image):
        yield (
            f"{len(failed)} of the slices failed; in the breast each counts as a copy of the nearest good "
            "one, and a sphere or a mask leaves them out"
        )
    if result_stage(image) == "rays":
        yield "rays do not resolve the skin, so these numbers can be far off; look at the outline first"


def _beyond_array(measured: Heights, seen: Heights) -> Iterator[str]:
    if measured and seen and (measured[0] < seen[0] or measured[1] > seen[1]):
        yield (
            f"the array covered only z = {1e3 * seen[0]:.1f} to {1e3 * seen[1]:.1f} mm; "
            "beyond that the image fades, and the volume comes out too small"
        )
