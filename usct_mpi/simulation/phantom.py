"""A procedural breast as an image."""

import numpy as np
import psutil

from usct_mpi.core.arguments import check_count, quantity
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import WATER_DENSITY, Image, image_on
from usct_mpi.core.units import format_size
from usct_mpi.simulation.anatomy import DEEPEST, LESION_PLANE, SKIN_THICKNESS, Anatomy, Plane, Tissue

# The image's half width, in radii of the breast.
_MARGIN = 1.1
_USUAL_SPACING = {2: 0.5e-3, 3: 1e-3}
# Wide enough for any coupling liquid, and no match for a temperature or a speed in mm/µs.
_WATER_SPEEDS = (500.0, 3000.0)


def phantom(
    ndim: int = 2,
    *,
    spacing: float | str | None = None,
    diameter: float | str = 0.12,
    seed: int = 0,
    water_speed: float | str = 1500.0,
) -> Image:
    """A breast with skin, fat, gland, ligaments and three lesions, as `usct phantom` writes it.

    It hangs from the chest at z = 0, around the z axis. Each sample is the mean of the tissues in its cell,
    so a seed gives the same breast on any grid. The image has sound speed, attenuation and density.
    Quantities are numbers in SI units, or text such as "0.5mm".

    Args:
        ndim: 3 for the whole breast, or 2 for its coronal plane at z = −0.2·diameter, which cuts each lesion.
        spacing: The distance between samples, in m; by default 0.5 mm in 2D and 1 mm in 3D.
        diameter: The width at the chest, in m.
        seed: Each gives another breast.
        water_speed: Around the breast, in m/s.

    Example:
        >>> import usct_mpi
        >>> usct_mpi.phantom(spacing="2mm", seed=1)
        <Image 67×67: sound_speed, attenuation, density>
    """
    if not isinstance(ndim, int) or ndim not in _USUAL_SPACING:
        raise InputError(f"ndim is {ndim!r}; give 2 for one plane, or 3 for the whole breast")
    check_count("seed", seed, 0)
    step = _USUAL_SPACING[ndim] if spacing is None else quantity("spacing", spacing, "length")
    width, speed = quantity("diameter", diameter, "length"), quantity("water_speed", water_speed, "speed")
    if not _WATER_SPEEDS[0] <= speed <= _WATER_SPEEDS[1]:
        raise InputError(f"no bath has a water speed of {speed:g} m/s; give it as in 1500")
    if step > width / 4:
        raise InputError(
            f"a spacing of {step:g} m is too coarse for a width of {width:g} m; add a unit, as in 0.5mm"
        )
    grid = _breast_grid(ndim, step, width)
    if _bytes_to_make(grid) > psutil.virtual_memory().available:
        raise InputError(
            f"a phantom of {grid} needs about {format_size(_bytes_to_make(grid))}, more memory than is free; "
            "give a larger spacing or a smaller diameter; a bare number is in metres"
        )
    return breast(ndim, step, seed, width, speed)


def breast(
    ndim: int = 2,
    spacing: float = 0.5e-3,
    seed: int = 0,
    diameter: float = 0.12,
    water_speed: float = 1500.0,
) -> Image:
    """`phantom`, for arguments that are known to be sound."""
    grid, radius = _breast_grid(ndim, spacing, diameter), diameter / 2
    anatomy = Anatomy(np.random.default_rng(seed), SKIN_THICKNESS / radius)
    x, y, *z = (axis / radius for axis in grid.axes)
    water = Tissue(water_speed, 0.0, WATER_DENSITY)
    maps = np.empty((len(water), *(grid.shape if z else (1, *grid.shape))), np.float32)
    for index, height in enumerate(z[0] if z else [LESION_PLANE]):
        maps[:, index] = anatomy.paint(Plane(x, y, height, spacing / radius), water)
    speed, attenuation, density = maps.reshape(-1, *grid.shape)
    record = {"phantom": {"seed": seed, "diameter": diameter}}
    return image_on(grid, speed, water_speed, attenuation=attenuation, density=density, record=record)


def _breast_grid(ndim: int, spacing: float, diameter: float) -> Grid:
    """The grid of `breast`, with a node on the axis and, in 3D, its top plane on the chest."""
    half, deep = (int(np.ceil(reach * diameter / 2 / spacing - 1e-6)) for reach in (_MARGIN, DEEPEST))
    origin, counts = (
        (-half * spacing, -half * spacing, -deep * spacing),
        (2 * half + 1, 2 * half + 1, deep + 1),
    )
    return Grid(origin[:ndim], (spacing,) * ndim, counts[:ndim][::-1])


def _bytes_to_make(grid: Grid) -> float:
    """The memory that `breast` needs: the maps, and the work on one plane."""
    return 16.0 * grid.size + 300.0 * grid.shape[-1] * grid.shape[-2]
