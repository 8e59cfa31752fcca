"""What one march costs in work and memory, from the geometry alone."""

import math
from dataclasses import dataclass

import numpy as np

from usct_mpi.core.elements import Faces
from usct_mpi.core.grid import Grid
from usct_mpi.kernels.waves.frames import STEP
from usct_mpi.kernels.waves.window import RIM

# For each point on a receiver's face: the weights of its interpolation, its gain and its datum.
_LISTENER_BYTES = 200
# Of a transmitter's receivers, one view serves about this share, by dimension.
_SERVED_SHARE = {2: 0.4, 3: 0.3}
# A turned medium, its gradient, and the half-turned copy of a tilted view, in boxes that hold the grid
# at any angle; and the kept screens and fields.
_TURNED_BYTES, _KEPT_BYTES = 2 * (2 * 8 / STEP + 8), 16 / STEP
# This rank's share of the gradient, on the whole grid.
_GRADIENT_BYTES = 8


@dataclass(frozen=True)
class MarchCost:
    """For a region of `nodes` on `grid`, heard by `receivers`, at the highest `wavelength` of a level."""

    grid: Grid
    nodes: float
    receivers: Faces
    wavelength: float

    @property
    def window_nodes(self) -> float:
        """Those that a level view passes. A gradient takes two marches, whose time is in proportion."""
        step, centres = self.grid.spacing[0], self.receivers.centres
        sides, array = np.multiply(self.grid.shape[::-1], step), np.ptp(centres, axis=0)
        # A fast length is on average 6% longer than what is needed.
        across = 1.06 * (np.maximum(sides, array)[1:] + 2 * RIM * self.wavelength) / step
        return float((sides[:2].mean() + array[:2].mean()) / (2 * STEP * step) * math.prod(across))

    def bytes_needed(self, pieces: int, heard_share: float = 1.0) -> float:
        """By a rank with this many pieces, whose transmitters have data at this share of the receivers."""
        if not pieces:
            return 0.0
        points = len(self.receivers[:1].points(self.wavelength)[1]) * len(self.receivers) * heard_share
        listeners = _LISTENER_BYTES * _SERVED_SHARE[self.grid.ndim] * points * pieces
        return (_TURNED_BYTES + _GRADIENT_BYTES) * self.grid.size + _KEPT_BYTES * self.nodes + listeners
