"""From maps of the medium to the object function on a wave grid."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import ndimage, special

from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import WATER_DENSITY, Image, grid_of, sample
from usct_mpi.core.units import format_frequency

LOBES = 6
_KAISER = 7.0
_FEWEST_POINTS_PER_WAVELENGTH = 2.5
# Nepers per metre and hertz in 1 dB/(cm MHz)
_NEPERS = math.log(10) / 20 * 100 / 1e6


def loss_of(attenuation: np.ndarray, water_speed: float) -> np.ndarray:
    """Im k / k₀, which does not depend on frequency, for an attenuation in dB/(cm MHz)."""
    return attenuation * (_NEPERS * water_speed / (2 * np.pi))


def attenuation_of(loss: np.ndarray, water_speed: float) -> np.ndarray:
    return loss / (_NEPERS * water_speed / (2 * np.pi))


def require_fine_enough(spacing: float, speed: float, frequency: float, mend: str = "") -> None:
    coarsest = speed / frequency / _FEWEST_POINTS_PER_WAVELENGTH
    if spacing > coarsest:
        raise InputError(
            f"a spacing of {1e3 * spacing:.3g} mm is too coarse for the wavelength of "
            f"{1e3 * speed / frequency:.3g} mm at {format_frequency(frequency)}; "
            f"give a spacing of at most {1e3 * coarsest:.3g} mm, or none{mend}"
        )


def band_limited(values: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """`values`, zero beyond `old`, on `new` and without what either grid cannot hold (by a windowed sinc)."""
    for along, weights in enumerate(band_limiting(old, new), 1):
        values = np.moveaxis(np.tensordot(weights, values, (1, -along)), 0, -along)
    return values


def band_limiting(old: Grid, new: Grid) -> list[np.ndarray]:
    """The matrices of `band_limited`, along x, y[, z]."""
    matrices = []
    for axis in range(old.ndim):
        width = max(old.spacing[axis], new.spacing[axis])
        offset = (new.axes[axis][:, None] - old.axes[axis]) / width
        taper = special.i0(_KAISER * np.sqrt(np.maximum(1 - (offset / LOBES) ** 2, 0))) / special.i0(_KAISER)
        matrices.append(np.where(abs(offset) < LOBES, np.sinc(offset) * taper, 0) * old.spacing[axis] / width)
    return matrices


def object_box(image: Image) -> tuple[np.ndarray, np.ndarray] | None:
    """The lowest and highest corner of all that differs from water."""
    water = {"sound_speed": image.water_speed, "attenuation": 0.0, "density": WATER_DENSITY}
    differs = reduce(
        np.logical_or,
        (~np.isclose(values, water[name], 1e-6) for name, values in image.maps.items() if name in water),
    )
    if not differs.any():
        return None
    (box,) = ndimage.find_objects(differs.view(np.uint8))
    ends = [
        (axis[max(part.start - 1, 0)], axis[min(part.stop, len(axis) - 1)])
        for axis, part in zip(image.axes, box[::-1], strict=True)
    ]
    return np.array(ends)[:, 0], np.array(ends)[:, 1]


def contrast_on(image: Image, grid: Grid) -> np.ndarray:
    """χ = k²/k₀² − 1, with k = ω/c + iα."""
    fine = finer_grid(image, grid.spacing)
    return band_limited(index_on(image, fine) ** 2 - 1, fine, grid)


def index_on(image: Image, grid: Grid) -> np.ndarray:
    """k/k₀, interpolated linearly."""
    index = image.water_speed / sample(image, grid.axes) + 0j
    if image.attenuation is not None:
        index += 1j * loss_of(sample(image, grid.axes, "attenuation"), image.water_speed)
    return index


def density_term(image: Image, grid: Grid) -> np.ndarray:
    """√ρ ∇²(1/√ρ), which the object function loses where density varies (Tran and Tran 2015, eq. 2)."""
    if image.density is None:
        return np.zeros(grid.shape)
    if image.density.min() <= 0:
        raise InputError("density must be above zero; give it in kg/m³")
    fine = finer_grid(image, grid.spacing)
    root = np.exp(
        -0.5 * band_limited(np.log(sample(image, fine.axes, "density") / WATER_DENSITY), fine, grid)
    )
    stencil = np.array([2, -27, 270, -490, 270, -27, 2]) / 180
    curvature = sum(
        ndimage.correlate1d(root - 1, stencil / step**2, along, mode="constant")
        for along, step in enumerate(grid.spacing[::-1])
    )
    return np.asarray(curvature / root)


def finer_grid(image: Image, spacing: Sequence[float]) -> Grid:
    """The image's grid, subdivided until it is no coarser than `spacing`."""
    own = grid_of(image)
    parts = [math.ceil(step / wanted - 1e-6) for step, wanted in zip(own.spacing, spacing, strict=True)]
    return Grid(
        own.origin,
        tuple(step / part for step, part in zip(own.spacing, parts, strict=True)),
        tuple((count - 1) * part + 1 for count, part in zip(own.shape, parts[::-1], strict=True)),
    )
