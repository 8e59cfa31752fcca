"""A grid that faces one direction, and the medium turned into it."""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from usct_mpi.core.grid import Grid
from usct_mpi.kernels.jit import kernel
from usct_mpi.kernels.lanes import aligned_zeros
from usct_mpi.kernels.waves.packs import WIDTH, empty_packs
from usct_mpi.kernels.waves.rotation import Rotation, Source, rotate, rotate_image

# The distance between planes, in cells. A wave that goes forward changes slowly along its way.
STEP = 1.5
# Interpolation spreads the medium by this many cells, but for ripples that are cut off.
_SPREAD = 2


def outline(grid: Grid, mask: np.ndarray) -> np.ndarray:
    """The positions of the nodes on the surface of `mask`, (nodes, ndim)."""
    indices = np.nonzero(mask & ~ndimage.binary_erosion(mask))
    return np.array(grid.origin) + np.column_stack(indices[::-1]) * grid.spacing


class Frame:
    """Planes at right angles to `direction`, over the part of a cubic `grid` within the `outline`.

    The rows of `axes` are the unit vectors from plane to plane, [from row to row,] and from lane to lane,
    and `origin` is the first node. A turned medium is packs (planes, strips, rows), and is defined on the
    rows spans[strip, plane, 0] to spans[strip, plane, 1]. In 2D there is one strip, whose rows of eight
    follow each other along the line. `bounds` are the outline's least and greatest row and lane.
    """

    def __init__(self, grid: Grid, outline: np.ndarray, direction: np.ndarray) -> None:
        self.grid, self.spacing, self.step = grid, grid.spacing[0], STEP * grid.spacing[0]
        azimuth = math.atan2(direction[1], direction[0])
        level = np.array(
            [[math.cos(azimuth), math.sin(azimuth), 0], [-math.sin(azimuth), math.cos(azimuth), 0], [0, 0, 1]]
        )
        self._level = level[: grid.ndim, : grid.ndim]
        self._is_tilted = grid.ndim == 3 and direction[2] != 0
        self.axes = self._level
        if self._is_tilted:
            forward = direction / np.linalg.norm(direction)
            self.axes = np.array([forward, np.cross(forward, level[1]), level[1]])
        cells = (outline - grid.origin) / self.spacing
        self._corner, self.spans, self._rows = _cover(
            cells @ self.axes.T, STEP, grid.ndim == 3 and not self._is_tilted
        )
        self.origin = grid.origin + self.spacing * self._corner @ self.axes
        sideways = (cells @ self.axes.T - self._corner)[:, 1:]
        self.bounds = sideways.min(axis=0), sideways.max(axis=0)
        if self._is_tilted:
            self._level_corner, self._level_spans, _ = _cover(cells @ level.T, 1, True)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Planes, strips and rows."""
        return self.spans.shape[1], len(self.spans), self._rows

    @cached_property
    def packs(self) -> int:
        """How many the spans hold."""
        return int(np.diff(self.spans).sum())

    def indices(self, positions: np.ndarray) -> np.ndarray:
        """Positions as fractional numbers of the plane, [the row,] and the lane."""
        units = np.array([self.step, self.spacing, self.spacing])[: self.grid.ndim]
        return np.asarray((positions - self.origin) @ self.axes.T / units)

    def zeros(self) -> np.ndarray:
        return empty_packs(*self.shape)

    def turn(self, medium: np.ndarray) -> np.ndarray:
        """A float32 `medium`, (2, *grid.shape), on this frame."""
        # One kernel serves both ways, so its type must allow the writes that only the way back makes.
        turned, source = self.zeros(), medium.view()
        source.flags.writeable = True
        self._resample(source, turned, False)
        return turned

    def add_turned_back(self, turned: np.ndarray, medium: np.ndarray) -> None:
        """Add the transpose of `turn` to `medium`."""
        self._resample(medium, turned, True)

    def _resample(self, medium: np.ndarray, turned: np.ndarray, back: bool) -> None:
        if self.grid.ndim == 2:
            rotate_image(_places(self._level, self._corner, STEP), self.spans, medium, turned, back)
            return
        depth, height, width = self.grid.shape
        _, strips, rows = self.shape
        image = Source((depth, height, width), (depth * height * width, height * width, width))
        strides = 2 * rows, 2 * strips * rows, 2, 1
        if not self._is_tilted:
            places = _places(self._level[:2, :2], self._corner[:2], STEP)
            rotate(Rotation(image, places, self.spans, strides), medium, turned, back)
            return
        # First about the vertical, into an array (forward, sideways, channels, z).
        layers, length, _ = self._level_spans.shape
        breadth, column = WIDTH * strips, WIDTH * layers
        level = aligned_zeros((length, breadth, 2, column), np.float32)
        places = _places(self._level[:2, :2], self._level_corner[:2], 1)
        swing = Rotation(image, places, self._level_spans, (1, 2 * breadth * layers, 2 * layers, layers))
        # Then about the sideways axis, which goes into the lanes.
        upright = self._level[[2, 0]]
        places = _places(self.axes[:2] @ upright.T, self._corner[:2], STEP)
        places[0, 0] -= self._level_corner[0]
        swung = Source((breadth, length, column), (column, 2 * column, 2 * breadth * column))
        steps = [(swing, medium, level), (Rotation(swung, places, self.spans, strides), level, turned)]
        for plan, source, target in reversed(steps) if back else steps:
            rotate(plan, source, target, back)


def _places(axes: np.ndarray, corner: np.ndarray, step: float) -> np.ndarray:
    """A `Rotation`'s places, for two axes given in the order (j, i)."""
    return np.ascontiguousarray(np.array([corner @ axes, step * axes[0], axes[1]])[:, ::-1])


def _cover(cells: np.ndarray, step: float, keeps_lanes: bool) -> tuple[np.ndarray, np.ndarray, int]:
    """The first node, the spans and the number of rows of a grid that holds these points, with a margin.

    With `keeps_lanes` the lanes are the layers of the image, from its first on.
    """
    corner = np.floor(cells.min(axis=0) + 1e-6) - _SPREAD
    if keeps_lanes:
        corner[-1] = 0
    places = cells - corner
    if places.shape[1] == 2:
        places = np.column_stack([places, np.zeros(len(places))])
    planes, _, lanes = places.max(axis=0) + _SPREAD * np.array([1, 1, not keeps_lanes]) + 1e-6
    spans = np.zeros((int(lanes) // WIDTH + 1, int(planes / step) + 1, 2), np.int64)
    spans[..., 0] = np.iinfo(np.int32).max
    _widen_spans(places, step, spans)
    spans[..., 0] = np.minimum(spans[..., 0], spans[..., 1])
    if cells.shape[1] == 2:
        spans = (spans + np.array([0, WIDTH - 1])) // WIDTH
    return corner, spans, int(spans.max())


@kernel
def _widen_spans(places: np.ndarray, step: float, spans: np.ndarray) -> None:
    for point in range(len(places)):
        depth, row, lane = places[point]
        first, last = max(int(np.ceil((depth - _SPREAD) / step)), 0), int((depth + _SPREAD) / step)
        for strip in range(
            max(int(lane - _SPREAD), 0) // WIDTH, min(int(lane + _SPREAD) // WIDTH + 1, len(spans))
        ):
            for plane in range(first, min(last + 1, spans.shape[1])):
                spans[strip, plane, 0] = min(spans[strip, plane, 0], max(int(np.ceil(row - _SPREAD)), 0))
                spans[strip, plane, 1] = max(spans[strip, plane, 1], int(row + _SPREAD) + 1)
