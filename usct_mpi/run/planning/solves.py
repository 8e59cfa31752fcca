"""What a level costs with the full wave equation: a convolution and a coupling, timed, and counts of each."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from usct_mpi.core.domain import Region
from usct_mpi.core.grid import Grid
from usct_mpi.imaging.waves.schedule import Band
from usct_mpi.imaging.waves.setup import MOST_SPARE_BYTES
from usct_mpi.kernels.waves.convolution import convolution_bytes
from usct_mpi.kernels.waves.green import Coupling
from usct_mpi.kernels.waves.packs import WIDTH
from usct_mpi.kernels.waves.scattering import Scattering
from usct_mpi.operators.waves.contrast_sources import ContrastSources
from usct_mpi.operators.waves.distorted import DistortedShots
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.run.planning.cost import Work, timed

_TIMED_SHAPES, _TIMED_RECEIVERS = {2: (128, 128), 3: (24, 32, 32)}, 32


@dataclass(frozen=True)
class _Habit:
    """An iteration's convolutions and couplings for each pack of sources.

    With `modes`, as many packs of receivers as of sources are solved for too, and sent to all ranks.
    """

    shots: type[Shots]
    convolutions: float
    couplings: float
    modes: bool = False


_HABITS = {
    "fwi": _Habit(Shots, 12, 1),
    "dbim": _Habit(DistortedShots, 12, 6, modes=True),
    "csi": _Habit(ContrastSources, 3, 1),
}


class SolveCost:
    def __init__(self, method: str, receivers: int) -> None:
        self._habit, self._receivers = _HABITS[method], receivers

    def bytes(self, band: Band, region: Region, ranks: int) -> tuple[float, float]:
        """What is needed; and what more would keep the fields and the receivers' coupling."""
        count = len(band.frequencies)
        sources = math.ceil(band.transmitters / ranks)
        needed = count * self._habit.shots.bytes_needed(region, sources, self._receivers)
        wanted = 8 * region.size * (count * (2 * sources + self._receivers) + 2 * sources)
        return needed, min(wanted, MOST_SPARE_BYTES)

    def work(self, band: Band, region: Region, iterations: float) -> list[Work]:
        habit, (per_byte, per_entry) = self._habit, _measure(region.grid.ndim)
        convolution = per_byte * convolution_bytes(region.grid)
        coupling = per_entry * region.size * self._receivers
        packs = len(band.frequencies) * -(-band.transmitters // WIDTH)
        modes = habit.modes * len(band.frequencies) * self._receivers
        convolutions = habit.convolutions * (1 + modes / (WIDTH * packs))
        each = convolutions * convolution + habit.couplings * coupling
        return [Work(packs, iterations * each, moved=iterations * modes * 8 * region.size)]


@cache
def _measure(ndim: int) -> tuple[float, float]:
    """For a pack: the seconds of a convolution for each byte that it works in, and those of the way to the
    receivers and back for each node and receiver.
    """
    grid = Grid((0.0,) * ndim, (1.0,) * ndim, _TIMED_SHAPES[ndim])
    place = grid, np.ones(grid.shape, bool), 1.0
    scattering, fields = Scattering(*place), np.ones((WIDTH, grid.size), np.complex64)
    coupling = Coupling(-np.ones((_TIMED_RECEIVERS, ndim)), *place, memory=math.inf)
    return (
        timed(lambda: scattering.radiate(fields)) / convolution_bytes(grid),
        timed(lambda: coupling.radiate(coupling.measure(fields))) / (grid.size * _TIMED_RECEIVERS),
    )
