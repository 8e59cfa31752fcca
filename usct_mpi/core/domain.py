"""Where an image's unknown lives."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid


@dataclass(frozen=True, eq=False)
class Domain:
    """The unknown is dimensionless and zero in water; for sound speed it is the relative slowness c₀/c − 1.

    It stays zero outside `region`, a mask of the grid's shape. `width` is the length that makes the priors
    dimensionless, and `resolution` the finest detail that the data can show; neither depends on the grid.
    Where data have blind spots, a prior may let the image fade to water over the length `fade`.
    """

    grid: Grid
    region: np.ndarray
    width: float
    resolution: float
    fade: float = float("inf")


@dataclass(frozen=True, eq=False)
class Region:
    """The nodes of `grid` at which the medium may differ from water.

    One layer of water lies around them, so that a prior sees the edge of an object that fills the region.
    """

    grid: Grid
    mask: np.ndarray

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.mask))


def slowness_limits(slowest: float, fastest: float, water_speed: float) -> tuple[float, float]:
    """The least and the greatest relative slowness that these speeds allow."""
    if not slowest <= water_speed <= fastest:
        raise InputError(
            f"min_speed and max_speed allow {slowest:g} to {fastest:g} m/s, which leaves out the water's "
            f"{water_speed:g}; widen them"
        )
    return water_speed / fastest - 1, water_speed / slowest - 1
