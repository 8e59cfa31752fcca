"""What a wave method costs: its levels' regions, the work on their images, and their forward model's."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from usct_mpi.core.domain import Domain, Region
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import Scan
from usct_mpi.core.settings import Settings
from usct_mpi.core.units import format_frequency
from usct_mpi.imaging import defaults
from usct_mpi.imaging.waves.choice import is_marched
from usct_mpi.imaging.waves.region import FieldOfView
from usct_mpi.imaging.waves.schedule import Band, plan_bands
from usct_mpi.imaging.waves.setup import IMAGE_BYTES, WHOLE_BYTES
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import ALONE
from usct_mpi.priors.tv import TotalVariation
from usct_mpi.run.planning.cost import Demand, Work, timed
from usct_mpi.run.planning.marches import MarchesCost
from usct_mpi.run.planning.object_size import ObjectSize
from usct_mpi.run.planning.solves import SolveCost

# The grid is cut down to the object and two wavelengths around it; if unknown, this share of the array.
_OBJECT_SHARE = 0.7
# An early image's ripple makes the object seem this much wider.
_HALO = 1.15
# The share of a level's most iterations that it usually needs.
_USUAL_SHARE = 0.9
# For each node of the final image: speed and attenuation, at their peak with the copies that making them
# needs.
_RESULT_BYTES, _RENDERING_BYTES, _RENDERING_SECONDS = 16, 56, 1e-7
# The model in single precision and the gradient in double, for both channels.
_MOVED_BYTES = 8 + 16


@dataclass(frozen=True)
class _Habit:
    """An iteration's work on a rank's part, in gradients of total variation; its collective calls; and how
    often it gathers the model and sums a gradient. See scripts/benchmarks/messages.py."""

    on_part: float
    collectives: float
    exchanges: float


_HABITS = {"fwi": _Habit(8, 16, 1.05), "dbim": _Habit(30, 100, 10), "csi": _Habit(15, 50, 2)}


@dataclass(frozen=True, eq=False)
class _Outline(Region):
    """A region of which only the size is known: the disc or the cylinder within its grid."""

    @property
    def size(self) -> int:
        return int(np.pi / 4 * self.grid.size)


class WaveCost:
    """For one slice or 3D scan. Of its fields, only which pairs there are is used.

    A march is timed on at most `most_timed` nodes.
    """

    def __init__(self, scan: Scan, settings: Settings, size: ObjectSize, most_timed: int = 2_000_000) -> None:
        usable = usable_frequencies(scan, settings)
        if not usable:
            raise InputError("gives no fields at a frequency that is allowed; raise max_frequency")
        self._scan, self._settings, self._habit = scan, settings, _HABITS[settings.method]
        self._view, self._size = FieldOfView(scan, settings.extent), size
        self._marched = is_marched(scan, settings, max(usable))
        self._bands = plan_bands(usable, len(scan.transmitters), settings, marched=self._marched)
        last = self._bands[-1]
        self._model: MarchesCost | SolveCost = (
            MarchesCost(scan, settings.method, (last, self._region(last)), most_timed)
            if self._marched
            else SolveCost(settings.method, len(scan.receivers))
        )
        self._grid = self._view.grid(self._spacing(last))
        finest = self._grid.size * (1 if settings.spacing else 2**scan.ndim)
        self._result_nodes = max(min(finest, defaults.MOST_REFINED_NODES), self._grid.size)
        self.result_bytes = float(_RESULT_BYTES * self._result_nodes)

    def __str__(self) -> str:
        top, model = format_frequency(self._bands[-1].frequencies[-1]), "marched " * self._marched
        return f"{model}{self._settings.method} up to {top} on a grid of {self._grid}"

    def demand(self, ranks: int, allowed: float) -> Demand:
        work = [each for band in self._bands for each in self._work(band)]
        rendering = Work(0, 0, serial=_RENDERING_SECONDS * self._result_nodes)
        return Demand([*work, rendering], *self.bytes(ranks, allowed))

    def bytes(self, ranks: int, allowed: float) -> tuple[float, float]:
        """What the fullest rank needs, and what it takes of what it is allowed."""
        levels = []
        for band in self._bands:
            region = self._region(band)
            needed, wanted = self._model.bytes(band, region, ranks)
            needed += (IMAGE_BYTES / ranks + WHOLE_BYTES) * region.grid.size
            levels.append((needed, needed + min(wanted, max(allowed - needed, 0))))
        least, peak = np.maximum(np.max(levels, axis=0), _RENDERING_BYTES * self._result_nodes)
        return float(least), float(peak)

    def _work(self, band: Band) -> list[Work]:
        habit, region = self._habit, self._region(band)
        iterations, nodes = 1 + band.iterations * (_USUAL_SHARE if band.settled else 1), region.grid.size
        on_parts = Work(
            nodes,
            iterations * habit.on_part * _seconds_a_node(),
            collectives=iterations * habit.collectives,
            moved=iterations * habit.exchanges * _MOVED_BYTES * nodes,
        )
        return [*self._model.work(band, region, iterations), on_parts]

    def _spacing(self, band: Band) -> float:
        natural, given = (
            self._view.spacing_for(self._wavelength(band), marched=self._marched),
            self._settings.spacing,
        )
        return (given or natural) if band is self._bands[-1] else max(natural, given or 0)

    def _wavelength(self, band: Band) -> float:
        assert self._scan.water_speed is not None
        return self._scan.water_speed / band.frequencies[-1]

    def _region(self, band: Band) -> Region:
        grid = self._view.grid(self._spacing(band), margin=1)
        wavelength, from_water = self._wavelength(band), band is self._bands[0] and self._size.from_water
        if not (from_water or self._settings.extent or self._view.width < defaults.CROPPED_FROM * wavelength):
            width = (
                _HALO * self._size.width + 4 * wavelength
                if self._size.width
                else _OBJECT_SHARE * self._view.width
            )
            shape = tuple(min(count, math.ceil(width / grid.spacing[0])) for count in grid.shape)
            skipped = np.subtract(grid.shape, shape)[::-1] / 2
            grid = Grid(tuple(grid.origin + skipped * grid.spacing), grid.spacing, shape)
        return _Outline(grid, np.empty(0, bool))


def usable_frequencies(scan: Scan, settings: Settings) -> list[float]:
    assert scan.frequencies is not None
    return [float(each) for each in scan.frequencies if each <= (settings.max_frequency or each) * (1 + 1e-9)]


@cache
def _seconds_a_node() -> float:
    """For the value and the gradient of total variation, which stands for any prior."""
    grid = Grid((0.0,) * 3, (1.0,) * 3, (24, 48, 48))
    with Layout(grid.shape, ALONE, channels=2) as layout:
        penalty = TotalVariation(layout, Domain(grid, np.ones(grid.shape, bool), 1.0, 1.0), 1.0, 1.0)
        return timed(lambda: penalty.at(np.ones(layout.part_shape)).gradient()) / grid.size
