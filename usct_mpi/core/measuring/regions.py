"""The regions that a user names, and the statistics of an image's maps within one."""

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from usct_mpi.core.arguments import quantity
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import cell_edges
from usct_mpi.core.image import Image, grid_of

_STATISTICS = ("mean", "std", "min", "median", "max")


def cell_sizes(image: Image, z_range: Any = None) -> np.ndarray:
    """The area or volume that each sample stands for. Only the part between the heights `z_range` counts."""
    edges = [cell_edges(axis, step) for axis, step in zip(image.axes, grid_of(image).spacing, strict=True)]
    if z_range is not None:
        edges[2] = edges[2].clip(*z_range)
    sizes = np.ones((), np.float32)
    for axis in edges:
        sizes = np.multiply.outer(np.diff(axis).astype(np.float32), sizes)
    return sizes


def seen_heights(image: Image) -> tuple[float, float] | None:
    """The heights that the array covered, if the image's record has them and they span several planes."""
    ends: Any = image.record.get("array_z")
    is_pair = isinstance(ends, list | tuple) and len(ends) == 2
    if image.z is None or not (is_pair and all(isinstance(end, Real) for end in ends)):
        return None
    return (ends[0], ends[1]) if np.count_nonzero((ends[0] <= image.z) & (image.z <= ends[1])) > 1 else None


def checked_range(image: Image, z_range: Any) -> tuple[float, float]:
    if image.z is None:
        raise InputError("the image is 2D and has no heights; give no range of z")
    low, high = sorted(_lengths("z_range", z_range, ("low", "high")))
    edges = cell_edges(image.z, grid_of(image).spacing[2])
    if max(low, edges[0]) >= min(high, edges[-1]):
        raise InputError(
            f"z = {1e3 * low:g} to {1e3 * high:g} mm holds nothing of the image, which spans "
            f"{_span(image.z)}; a number without a unit is in metres"
        )
    return low, high


def sphere_mask(image: Image, sphere: Any) -> np.ndarray:
    """The samples within a sphere (x, y, z, radius), or in 2D within a circle (x, y, radius)."""
    *centre, radius = _lengths("sphere", sphere, (*"xyz"[: len(image.axes)], "radius"))
    if radius <= 0:
        raise InputError(f"the sphere's radius is {radius:g}; give one above zero, after the centre")
    for name, axis, at in zip("xyz", image.axes, centre, strict=False):
        if not axis[0] - radius <= at <= axis[-1] + radius:
            raise InputError(
                f"the sphere at {name} = {1e3 * at:g} mm lies outside the image, which spans {_span(axis)}; "
                "a number without a unit is in metres"
            )
    offsets = np.ix_(*[axis - at for axis, at in zip(image.axes, centre, strict=True)][::-1])
    mask = sum(offset**2 for offset in offsets) <= (radius * (1 + 1e-9)) ** 2
    if np.all(mask):
        raise InputError(f"a radius of {radius:g} m takes in the whole image; did you mean {radius:g}mm?")
    return np.asarray(mask)


def checked_mask(image: Image, mask: Any) -> np.ndarray:
    array, shape = np.asarray(mask), image.sound_speed.shape
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError("the mask must be an array of booleans or of finite numbers, with 0 outside")
    if array.shape != shape:
        raise InputError(f"the mask has shape {array.shape}, but the image's ([z,] y, x) is {shape}")
    return array != 0


def statistics(image: Image, sizes: np.ndarray, mask: np.ndarray) -> dict[str, dict[str, float]]:
    """The mean, standard deviation, least, median and greatest value of each map, weighted by `sizes`."""
    inside = mask & (sizes > 0)
    if not inside.any():
        raise InputError("the region holds no sample of the image; enlarge it, or check its place")
    weights = sizes[inside].astype(float)
    return {name: _weighted(values[inside].astype(float), weights) for name, values in image.maps.items()}


def _weighted(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    mean = np.average(values, weights=weights)
    order = values.argsort()
    ranks = np.cumsum(weights[order]) - weights[order] / 2
    median = np.interp(weights.sum() / 2, ranks, values[order])
    spread = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    return dict(zip(_STATISTICS, map(float, (mean, spread, values.min(), median, values.max())), strict=True))


def _lengths(name: str, value: Any, parts: tuple[str, ...]) -> list[float]:
    given = value.split(",") if isinstance(value, str) else value
    if not isinstance(given, Collection) or len(given) != len(parts):
        raise InputError(f"{name} is {value!r}; this image needs {len(parts)} lengths: {','.join(parts)}")
    return [quantity(name, length, "length", signed=True) for length in given]


def _span(axis: np.ndarray) -> str:
    return f"{1e3 * axis[0]:.4g} to {1e3 * axis[-1]:.4g} mm"
