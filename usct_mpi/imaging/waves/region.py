"""Where the wave methods work: a grid to suit the wavelength, and on it the nodes around the object."""

import numpy as np
from scipy import ndimage

from usct_mpi.core.domain import Region
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import Scan, array_centre, elements
from usct_mpi.imaging import defaults

# A region of few wavelengths may have a high contrast, and its shapes need more cells than that gives.
_FEWEST_CELLS = {2: 64, 3: 16}
_FEWEST_DETAILS = 12
# What lies above or below a 3D array scatters too, up to about this share of its radius away.
_BEYOND_ARRAY = 0.2
# The least |Δk/k₀| that counts as object, in a clean image and in one full of ripple.
_FAINT = (0.001, 0.006)


class FieldOfView:
    """The box that the image covers. It depends on the array and the extent alone."""

    def __init__(self, scan: Scan, extent: float | None) -> None:
        self._elements = elements(scan)
        self._centre = array_centre(scan)
        self._radius = np.linalg.norm((self._elements - self._centre)[:, :2], axis=1).max()
        half = min(extent / 2, self._radius) if extent else self._radius
        self._low, self._high = self._centre - half, self._centre + half
        # The axes along which water surrounds the box. An object may go on through an array's open ends.
        self._closed_axes = scan.ndim
        height = (scan.element_size or (0, 0))[1]
        if scan.ndim == 3 and np.ptp(self._elements[:, 2]) + height > 0:
            heights, beyond = self._elements[:, 2], max(_BEYOND_ARRAY * self._radius, 0.75 * height)
            low, high = heights.min() - beyond, heights.max() + beyond
            if extent is None or high - low < 2 * half:
                self._low[2], self._high[2], self._closed_axes = low, high, 2
        self.width = float(2 * half)

    def spacing_for(self, wavelength: float, *, marched: bool) -> float:
        points = defaults.MARCHED_POINTS_PER_WAVELENGTH if marched else defaults.POINTS_PER_WAVELENGTH
        return min(wavelength / points, self.width / _FEWEST_CELLS[len(self._centre)])

    def resolution_for(self, wavelength: float) -> float:
        """The size of detail at which priors are weighed. Long waves must not smear a small object away."""
        return min(wavelength / 2, self.width / _FEWEST_DETAILS)

    def grid(self, spacing: float, margin: int = 0) -> Grid:
        return Grid.covering(self._low, self._high, spacing, margin)

    def region(self, grid: Grid, wavelength: float) -> Region:
        """All of `grid` that lies in the box, within the array, and clear of its elements."""
        mesh, mask = grid.mesh(), np.ones(grid.shape, bool)
        clearance = min(wavelength, self._radius / 10)
        mask &= np.hypot(mesh[0] - self._centre[0], mesh[1] - self._centre[1]) <= self._radius - clearance
        for along, low, high in zip(mesh[: self._closed_axes], self._low, self._high, strict=False):
            mask &= abs(along - (low + high) / 2) <= (high - low) / 2 * (1 + 1e-6)
        ends = [grid.fractional_index(self._elements + side * clearance / 2)[:, ::-1] for side in (-1, 1)]
        starts, stops = np.clip(np.ceil(ends), 0, grid.shape).astype(int)
        for start, stop in zip(
            *(each[(stops > starts).all(axis=1)] for each in (starts, stops)), strict=True
        ):
            mask[tuple(map(slice, start, stop))] = False
        if np.count_nonzero(mask) < 3**grid.ndim:
            raise InputError(f"the wave grid, {grid}, is too small; widen the extent, or refine the spacing")
        return Region(grid, mask)


def around_object(whole: Region, searched: Region, change: np.ndarray, wavelength: float) -> Region:
    """The part of `whole` within two wavelengths of the convex hull of what stands out in `change`.

    That is Δk/k₀ on the grid of `searched`, which may be coarser.
    """
    cells = wavelength / searched.grid.spacing[0]
    smooth = abs(ndimage.gaussian_filter(change * searched.mask, cells / 2))
    rim = searched.mask & ~ndimage.binary_erosion(searched.mask, iterations=round(2 * cells))
    ripple = np.median(smooth[rim])
    # Artefacts gather near the elements; of an object that reaches so far, the margin restores the rest.
    smooth[rim] = 0
    found = smooth > min(np.clip(8 * ripple, *_FAINT), 0.2 * smooth.max())
    if not found.any():
        return whole
    # The hull is cut out by planes in evenly spread directions, which serves in 2D and 3D alike.
    grid, outline = whole.grid, _nodes(searched.grid, found & ~ndimage.binary_erosion(found))
    directions = np.indices((7, 7) if grid.ndim == 2 else (3, 3, 3)).reshape(grid.ndim, -1).T
    mask, (x, *others) = whole.mask.copy(), grid.mesh()
    for direction in directions - directions.mean(axis=0):
        reach = (outline @ direction).max() + (2 + 0.5 / cells) * wavelength * np.linalg.norm(direction)
        mask &= direction[0] * x <= reach - sum(map(np.multiply, direction[1:], others))
    box = tuple(
        slice(max(part.start - 1, 0), part.stop + 1) for part in ndimage.find_objects(mask.view(np.uint8))[0]
    )
    origin = tuple(float(axis[part.start]) for axis, part in zip(grid.axes, box[::-1], strict=True))
    return Region(Grid(origin, grid.spacing, mask[box].shape), mask[box].copy())


def _nodes(grid: Grid, mask: np.ndarray) -> np.ndarray:
    return np.column_stack([np.broadcast_to(along, grid.shape)[mask] for along in grid.mesh()])
