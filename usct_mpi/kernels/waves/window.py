"""The periodic planes that a march runs on: their size, and the field at the receivers."""

import math
from typing import NamedTuple

import numpy as np

from usct_mpi.kernels.waves.frames import Frame
from usct_mpi.kernels.waves.packs import WIDTH
from usct_mpi.kernels.waves.planes import fast_shape
from usct_mpi.kernels.waves.propagator import Propagator, plan_propagator
from usct_mpi.kernels.waves.taps import tap_weights

# The absorbing rim at each side, in wavelengths.
RIM = 3.0
PLANE_TAPS = 4
_SIDE_TAPS = 8
# Along the march, fields are interpolated after removing a wave of this share of the wavenumber.
CARRIER = 0.72


class Listeners(NamedTuple):
    """The interpolation of the field at points, each from a few planes, rows and two packs of each row."""

    planes: np.ndarray  # The first
    packs: np.ndarray  # (points, 2), in the first row
    by_plane: np.ndarray
    by_row: np.ndarray
    by_lane: np.ndarray  # (points, 2, 8)


class Window:
    """Planes that continue those of `frame`, and are wide and many enough to hold `points` too.

    `shape` is (rows, lanes), or (lanes,) in 2D. The frame's first node is `offset` nodes into it. It serves
    waves from the `shortest` to the `longest` length.
    """

    def __init__(self, frame: Frame, points: np.ndarray, shortest: float, longest: float) -> None:
        self.frame, self._shortest = frame, shortest
        planes, strips, rows = frame.shape
        places = frame.indices(points)
        box = np.array([rows, strips * WIDTH] if frame.grid.ndim == 3 else [rows * WIDTH])
        self._rim = max(math.ceil(RIM * math.sqrt(shortest * longest) / frame.spacing), 2 * _SIDE_TAPS - 4)
        low = np.minimum(places[:, 1:].min(axis=0, initial=0), frame.bounds[0])
        high = np.maximum(places[:, 1:].max(axis=0, initial=0), frame.bounds[1])
        needed = high - low + 2 * self._rim
        shape = np.array(fast_shape(needed))
        offset = np.round((shape - 1 - low - high) / 2)
        offset[-1] = WIDTH * np.round(offset[-1] / WIDTH)
        self.shape, self.offset = tuple(shape.tolist()), np.clip(offset, 0, shape - box).astype(int)
        self.planes = max(planes, int(places[:, 0].max(initial=0)) + PLANE_TAPS // 2 + 1)

    @property
    def size(self) -> int:
        """The nodes that one march passes."""
        return self.planes * math.prod(self.shape)

    def propagator(self, wavenumber: float) -> Propagator:
        return plan_propagator(
            self.shape, wavenumber * self.frame.spacing, self.frame.step / self.frame.spacing, self._rim
        )

    def listeners(self, points: np.ndarray) -> Listeners:
        places = self.frame.indices(points) + np.array([0, *self.offset])
        whole = np.floor(places).astype(np.int64)
        fractions, count = places - whole, len(points)
        by_plane = tap_weights(fractions[:, 0], PLANE_TAPS, (1 - CARRIER) * self.frame.step / self._shortest)
        sideways = tap_weights(fractions[:, 1:], _SIDE_TAPS, 0.9 * self.frame.spacing / self._shortest)
        strips, lanes = np.divmod(whole[:, -1] - (_SIDE_TAPS // 2 - 1), WIDTH)
        by_lane = np.zeros((count, 2 * WIDTH), np.float32)
        np.put_along_axis(by_lane, lanes[:, None] + np.arange(_SIDE_TAPS), sideways[:, -1], axis=1)
        packs, by_row = strips[:, None] + np.arange(2), np.ones((count, 1), np.float32)
        if len(self.shape) == 2:
            packs = packs % (self.shape[1] // WIDTH) * self.shape[0] + whole[:, 1:2] - (_SIDE_TAPS // 2 - 1)
            by_row = np.ascontiguousarray(sideways[:, 0])
        else:
            packs %= self.shape[0] // WIDTH
        return Listeners(
            whole[:, 0] - (PLANE_TAPS // 2 - 1), packs, by_plane, by_row, by_lane.reshape(-1, 2, WIDTH)
        )
