"""Placing an array around an image, for simulation."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.core import arrays
from usct_mpi.core.arguments import check_choice, check_count
from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image, plane
from usct_mpi.core.scan import NORMALS, Scan, stated_faces

ARRAYS = ("ring", "multi-row", "bowl")

# The radius of the CURE scanner's ring.
_USUAL_RADIUS = 0.1
_CLEARANCE = 1.1


@dataclass(frozen=True)
class ArrayRequest:
    """None means the usual."""

    array: str | None = None
    elements: int | None = None
    radius: float | None = None
    rows: int | None = None
    slices: int | None = None
    z: float | None = None
    every: int = 1


def array_for(image: Image, request: ArrayRequest, geometry: Scan | np.ndarray | None) -> tuple[Image, Scan]:
    """The image, or the plane of it that was asked for, and a scan with elements but no measurements."""
    _check(image, request, geometry is not None)
    if request.z is not None:
        image = plane(image, request.z)
    scan = _built_in(image, request) if geometry is None else _as_scan(geometry)
    heights = scan.slice_z
    if scan.ndim == 2 and image.z is not None and (heights is None or request.slices):
        heights = image.z if request.slices is None else _heights(image.z, request.slices)
    chosen = slice(None, None, request.every)
    faces = {name: value[chosen] if name in NORMALS else value for name, value in stated_faces(scan).items()}
    return image, Scan(scan.transmitters[chosen], scan.receivers[chosen], slice_z=heights, **faces)


def _check(image: Image, request: ArrayRequest, has_geometry: bool) -> None:
    if request.array is not None:
        check_choice("array", request.array, ARRAYS)
    for name, least in {"elements": 3, "rows": 2, "slices": 1, "every": 1}.items():
        if getattr(request, name) is not None:
            check_count(name, getattr(request, name), least)
    solid = request.array in ("multi-row", "bowl")
    if has_geometry and (request.array or request.elements or request.radius or request.rows):
        raise InputError("geometry sets the whole array; leave out array, elements, radius and rows")
    if request.rows and request.array != "multi-row":
        raise InputError("rows belongs to the array multi-row; choose that")
    if (request.slices is not None) + (request.z is not None) + solid > 1:
        raise InputError("give only one of slices, z and a 3D array")
    if image.z is None and (solid or request.slices or request.z is not None):
        raise InputError("the image is 2D; slices, z and 3D arrays need a 3D one")
    if image.z is not None and request.z is not None and not image.z[0] <= request.z <= image.z[-1]:
        raise InputError(f"z must lie in the image, from {1e3 * image.z[0]:g}mm to {1e3 * image.z[-1]:g}mm")


def _as_scan(geometry: Scan | np.ndarray) -> Scan:
    if isinstance(geometry, Scan):
        return geometry
    if np.ndim(geometry) != 2:
        raise InputError("geometry must be a Scan, or one row of x, y[, z] for each element")
    return Scan(geometry, geometry)


def _built_in(image: Image, request: ArrayRequest) -> Scan:
    """Centred on the image; the rim of a bowl lies in its top plane."""
    centre = np.array([(axis[0] + axis[-1]) / 2 for axis in image.axes])
    count = request.elements or (256 if request.array == "bowl" else 128)
    if request.array == "bowl":
        centre[2] = image.axes[2][-1]
        positions = centre + arrays.bowl(count, request.radius or _radius(image, centre))
    elif request.array == "multi-row":
        rows, height = request.rows or 8, np.ptp(image.axes[2])
        positions = centre + arrays.multi_row(
            count, request.radius or _radius(image, centre[:2]), rows, height / rows
        )
    else:
        positions = centre[:2] + arrays.ring(count, request.radius or _radius(image, centre[:2]))
    return Scan(positions, positions)


def _radius(image: Image, centre: np.ndarray) -> float:
    """The usual one, or one that clears all that is not water, measured along the axes that `centre` has."""
    where = np.nonzero(np.abs(image.sound_speed / image.water_speed - 1) > 1e-3)[::-1]
    squares = sum(
        (axis[index] - middle) ** 2 for axis, index, middle in zip(image.axes, where, centre, strict=False)
    )
    return max(_USUAL_RADIUS, _CLEARANCE * float(np.sqrt(np.max(squares, initial=0))))


def _heights(z: np.ndarray, count: int) -> np.ndarray:
    """The middles of `count` equal layers."""
    return z[0] + (z[-1] - z[0]) * (np.arange(count) + 0.5) / count
