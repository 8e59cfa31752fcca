"""By how much the tissue delays the path from each element to each point."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image, grid_of, sample
from usct_mpi.core.scan import distances
from usct_mpi.imaging import defaults
from usct_mpi.kernels.eikonal import TimeFields, batches
from usct_mpi.parallel.world import Comm, my_share, share


class Delays:
    """First arrivals through the `image` less those through water, in s, on a coarse `grid`. Collective.

    `table` is (elements, *grid.shape), and on every rank.
    """

    def __init__(self, image: Image, elements: np.ndarray, wavelength: float, comm: Comm) -> None:
        corners = np.vstack([elements, np.transpose([axis[[0, -1]] for axis in image.axes])])
        low, high = corners.min(axis=0), corners.max(axis=0)
        affordable = (np.prod(high - low) * len(elements) / defaults.MOST_DELAYS) ** (1 / len(low))
        self.grid = Grid.covering(low, high, max(wavelength, affordable), margin=1)
        nodes = np.column_stack(
            [np.broadcast_to(along, self.grid.shape).ravel() for along in self.grid.mesh()]
        )
        fields, groups = TimeFields(self.grid), batches(elements)
        fields.set_medium(_relative_slowness(image, self.grid), 1 / image.water_speed)
        self.table = np.empty((len(elements), *self.grid.shape), np.float32)
        for batch in groups[my_share(len(groups), comm)]:
            fields.solve(elements[batch])
            late = fields.at(nodes) - distances(elements[batch], nodes) / image.water_speed
            self.table[batch] = late.reshape(-1, *self.grid.shape)
        for rank in range(comm.size):
            for batch in groups[share(len(groups), rank, comm.size)]:
                self.table[batch] = comm.bcast(self.table[batch], rank)

    def cells(self, positions: np.ndarray) -> np.ndarray:
        """Positions in cells of the grid, with a third column in 2D too."""
        indices = self.grid.fractional_index(positions).astype(np.float32)
        return np.pad(indices, ((0, 0), (0, 3 - self.grid.ndim)))

    def of(self, elements: np.ndarray, rate: float) -> np.ndarray:
        """(z, y, x, elements), in samples."""
        table = np.ascontiguousarray(np.moveaxis(self.table[elements], 0, -1)) * np.float32(rate)
        return table.reshape(-1, *table.shape[-3:])


def _relative_slowness(image: Image, grid: Grid) -> np.ndarray:
    """Averaged over about a cell, so that a thin layer such as the skin keeps its delay."""
    widths = [0.5 * new / old for new, old in zip(grid.spacing, grid_of(image).spacing, strict=True)]
    slowness = ndimage.gaussian_filter(1 / image.sound_speed, widths[::-1])
    return image.water_speed / sample(replace(image, sound_speed=1 / slowness), grid.axes)
