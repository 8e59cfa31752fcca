"""The grid, the region and the speed limits of a travel-time reconstruction.

They depend on the array and the settings alone, so that all slices of a stack get the same.
"""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import Scan, array_centre, elements, is_reciprocal
from usct_mpi.core.settings import Settings
from usct_mpi.operators.model import Domain

# Nodes around the array, for rays that bend outwards.
_MARGIN = 2
# Nodes for each path that the array can measure. Diffraction blurs rays over more than a millimetre,
# so past `_MOST_NODES` a finer grid only costs time.
_NODES_PER_PATH = {2: 5, 3: 3}
_MOST_NODES = {2: 256**2, 3: 112**3}
# These priors let the eikonal solver's error on a coarse grid into the image, so in 2D they get more.
_SMOOTH_PRIORS, _SMOOTH_NODES_PER_PATH = ("laplacian", "bayesian", "resolution-filling"), 32
_FEWEST_CELLS = 8
# First arrivals go around a slow spot, so they cannot tell how slow it is, and nothing else would undo
# one that an early step left in the water. In widths of the array.
_FADE = 0.05
# Soft tissue, from fat to skin, lies well within these multiples of the water's speed.
_SPEED_RANGE = (0.85, 1.2)


def ray_domain(scan: Scan, settings: Settings) -> Domain:
    grid = ray_grid(scan, settings)
    points = elements(scan)
    region = _inside_hull(grid, points)
    if settings.extent:
        for along, middle in zip(grid.mesh(), array_centre(scan), strict=True):
            region &= np.abs(along - middle) <= settings.extent / 2
    if not region.any():
        raise InputError(f"an extent of {settings.extent} m holds no node of the grid, {grid}; widen it")
    width = float(np.ptp(points, axis=0).max())
    return Domain(grid, region, width, 2 * _natural_spacing(scan), _FADE * width)


def ray_grid(scan: Scan, settings: Settings) -> Grid:
    points = elements(scan)
    width = np.ptp(points, axis=0).max()
    fine = settings.prior in _SMOOTH_PRIORS and scan.ndim == 2
    spacing = settings.spacing or _natural_spacing(scan, _SMOOTH_NODES_PER_PATH if fine else None)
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


def slowness_bounds(settings: Settings, water_speed: float) -> tuple[float, float]:
    """The least and the greatest relative slowness."""
    slowest = settings.min_speed or _SPEED_RANGE[0] * water_speed
    fastest = settings.max_speed or _SPEED_RANGE[1] * water_speed
    if not slowest <= water_speed <= fastest:
        raise InputError(
            f"min_speed and max_speed allow {slowest:g} to {fastest:g} m/s, which leaves out the water's "
            f"{water_speed:g}; widen them"
        )
    return water_speed / fastest - 1, water_speed / slowest - 1


def _natural_spacing(scan: Scan, nodes_per_path: int | None = None) -> float:
    sides = np.ptp(elements(scan), axis=0)
    if sides.min() <= 1e-6 * sides.max():
        raise _flat_array(scan.ndim)
    wanted = (nodes_per_path or _NODES_PER_PATH[scan.ndim]) * path_count(scan)
    nodes = np.clip(wanted, (2 * _FEWEST_CELLS) ** scan.ndim, _MOST_NODES[scan.ndim])
    spacing = max((sides.prod() / nodes) ** (1 / scan.ndim), sides.max() / _MOST_NODES[2] ** 0.5)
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
