"""The grid, the region and the speed limits of a travel-time reconstruction.

They depend on the array and the settings alone, so that all slices of a stack get the same.
"""

import math

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from usct_mpi.core.domain import Domain, slowness_limits
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.plausibility import array_width
from usct_mpi.core.scan import Scan, array_centre, elements, is_reciprocal
from usct_mpi.core.settings import Settings
from usct_mpi.imaging import defaults

# Nodes around the array, for rays that bend outwards.
_MARGIN = 2
_FEWEST_CELLS = 8


def ray_domain(scan: Scan, settings: Settings) -> Domain:
    grid = ray_grid(scan, settings)
    points = elements(scan)
    region = _inside_hull(grid, points)
    if settings.extent:
        for along, middle in zip(grid.mesh(), array_centre(scan), strict=True):
            region &= np.abs(along - middle) <= settings.extent / 2
    if not region.any():
        raise InputError(f"an extent of {settings.extent} m holds no node of the grid, {grid}; widen it")
    width = array_width(points)
    return Domain(grid, region, width, 2 * _natural_spacing(scan), defaults.RAY_FADE * width)


def ray_grid(scan: Scan, settings: Settings) -> Grid:
    points = elements(scan)
    width = array_width(points)
    fine = settings.prior in defaults.SMOOTH_PRIORS and scan.ndim == 2
    spacing = settings.spacing or _natural_spacing(scan, defaults.SMOOTH_NODES_PER_PATH if fine else None)
    if spacing > width / _FEWEST_CELLS:
        raise InputError(
            f"a spacing of {spacing:g} m is too coarse for an array {width:.3g} m wide; "
            "a bare number is in metres, so write it as 0.5mm"
        )
    return Grid.covering(points.min(axis=0), points.max(axis=0), spacing, _MARGIN)


def path_count(scan: Scan) -> int:
    """How many different paths the array has."""
    pairs = len(scan.transmitters) * len(scan.receivers)
    return (pairs - len(scan.receivers)) // 2 if is_reciprocal(scan) else pairs


def element_pitch(domain: Domain, scan: Scan) -> float:
    """The distance between the elements of a ring whose paths lie as densely as this array's.

    It is never below the domain's resolution.
    """
    room_per_path = float(np.ptp(elements(scan), axis=0).prod()) / path_count(scan)
    return max(math.pi / math.sqrt(2) * math.pow(room_per_path, 1 / scan.ndim), domain.resolution)


def slowness_bounds(settings: Settings, water_speed: float) -> tuple[float, float]:
    """The least and the greatest relative slowness."""
    slowest = settings.min_speed or defaults.RAY_SPEED_RANGE[0] * water_speed
    fastest = settings.max_speed or defaults.RAY_SPEED_RANGE[1] * water_speed
    return slowness_limits(slowest, fastest, water_speed)


def _natural_spacing(scan: Scan, nodes_per_path: int | None = None) -> float:
    sides = np.ptp(elements(scan), axis=0)
    if sides.min() <= 1e-6 * sides.max():
        raise _flat_array(scan.ndim)
    wanted = (nodes_per_path or defaults.NODES_PER_PATH[scan.ndim]) * path_count(scan)
    nodes = np.clip(wanted, (2 * _FEWEST_CELLS) ** scan.ndim, defaults.MOST_RAY_NODES[scan.ndim])
    spacing = max((sides.prod() / nodes) ** (1 / scan.ndim), sides.max() / defaults.MOST_RAY_NODES[2] ** 0.5)
    return float(f"{spacing:.2g}")


def _inside_hull(grid: Grid, points: np.ndarray) -> np.ndarray:
    """No straight path leaves the elements' convex hull. A breast goes on above and below a 3D array."""
    if grid.ndim == 3:
        lift = np.array([0, 0, (_MARGIN + 1) * grid.spacing[2]])
        points = np.vstack([points - lift, points + lift])
    try:
        planes = ConvexHull(points).equations
    except QhullError:
        raise _flat_array(grid.ndim) from None
    # Each row of nodes meets the hull in one interval of x.
    x, *others = grid.mesh()
    first, last = np.full((*grid.shape[:-1], 1), -np.inf), np.full((*grid.shape[:-1], 1), np.inf)
    for normal_x, *normal, offset in planes:
        rest = offset + sum(n * along for n, along in zip(normal, others, strict=True))
        if normal_x < 0:
            first = np.maximum(first, -rest / min(normal_x, -1e-12))
        else:
            last = np.minimum(last, -rest / max(normal_x, 1e-12))
    return (first <= x) & (x <= last)


def _flat_array(ndim: int) -> InputError:
    shape = "on one line" if ndim == 2 else "in one plane"
    return InputError(f"all elements lie {shape}, so no path crosses a {ndim}D object; check the positions")
