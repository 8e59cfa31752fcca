"""What a wave method costs: a convolution and a coupling, timed, and counts of how often each is needed."""

import logging
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import Scan
from usct_mpi.core.settings import Settings
from usct_mpi.core.units import format_duration, format_frequency
from usct_mpi.imaging import defaults
from usct_mpi.imaging.waves.region import FieldOfView, Region
from usct_mpi.imaging.waves.schedule import Band, plan_bands
from usct_mpi.imaging.waves.setup import IMAGE_BYTES, MOST_SPARE_BYTES
from usct_mpi.kernels.waves.convolution import convolution_bytes
from usct_mpi.kernels.waves.green import Coupling
from usct_mpi.kernels.waves.packs import WIDTH
from usct_mpi.kernels.waves.scattering import Scattering
from usct_mpi.operators.waves.contrast_sources import ContrastSources
from usct_mpi.operators.waves.distorted import DistortedShots
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.run.planning.cost import Demand, Work, timed
from usct_mpi.run.planning.object_size import ObjectSize

_log = logging.getLogger(__name__)

# The grid is cut down to the object and two wavelengths around it; if unknown, this share of the array.
_OBJECT_SHARE = 0.8
# An early image's ripple makes the object seem this much wider.
_HALO = 1.15
# The share of a stage's most iterations that it usually needs.
_USUAL_SHARE = 0.7
_TIMED_SHAPES, _TIMED_RECEIVERS = {2: (128, 128), 3: (24, 32, 32)}, 32
# Speed and attenuation in double precision; in 2D, on a grid that is twice as fine.
_RESULT_BYTES = {2: 64, 3: 16}
# Data, their twin in water, and the copies made while calibrating.
_BYTES_PER_PAIR = 64


@dataclass(frozen=True)
class _Habit:
    """An iteration's convolutions and couplings for each pack of sources, and its exchanges among ranks.

    The first rank's own work on the image counts as `serial` convolutions. With `modes`, as many packs of
    receivers as of sources are solved for too, and sent to all ranks.
    """

    shots: type[Shots]
    convolutions: float
    couplings: float
    serial: float
    collectives: float
    images_moved: float
    modes: bool = False


_HABITS = {
    "fwi": _Habit(Shots, 12, 1, 4, 74, 3.3),
    "dbim": _Habit(DistortedShots, 12, 6, 20, 100, 50, modes=True),
    "csi": _Habit(ContrastSources, 3, 1, 10, 50, 20),
}


@dataclass(frozen=True, eq=False)
class _Outline(Region):
    """A region of which only the size is known: the disc or the cylinder within its grid."""

    @property
    def size(self) -> int:
        return int(np.pi / 4 * self.grid.size)


class WaveCost:
    def __init__(self, scan: Scan, settings: Settings, frequencies: np.ndarray, size: ObjectSize) -> None:
        usable = _usable(frequencies, settings)
        if not usable:
            raise InputError("gives no fields at a frequency that is allowed; raise max_frequency")
        self._scan, self._settings, self._habit = scan, settings, _HABITS[settings.method]
        self._view, self._size = FieldOfView(scan, settings.extent), size
        self._stages = plan_bands(usable, len(scan.transmitters), settings, marched=False)
        self._grid = self._view.grid(self._spacing(self._stages[-1]))
        self.result_bytes = float(_RESULT_BYTES[scan.ndim] * self._grid.size)

    def __str__(self) -> str:
        top = format_frequency(self._stages[-1].frequencies[-1])
        return f"{self._settings.method} up to {top} on a grid of {self._grid}"

    def demand(self, ranks: int, allowed: float) -> Demand:
        pairs = len(self._scan.transmitters) * len(self._scan.receivers)
        held = _BYTES_PER_PAIR * pairs * len({each for stage in self._stages for each in stage.frequencies})
        least, peak = np.max([self._bytes(stage, ranks, allowed) for stage in self._stages], axis=0) + held
        return Demand([self._work(stage) for stage in self._stages], least, peak)

    def _spacing(self, stage: Band) -> float:
        natural, given = (
            self._view.spacing_for(self._wavelength(stage), marched=False),
            self._settings.spacing,
        )
        return (given or natural) if stage is self._stages[-1] else max(natural, given or 0)

    def _wavelength(self, stage: Band) -> float:
        assert self._scan.water_speed is not None
        return self._scan.water_speed / stage.frequencies[-1]

    def _region(self, stage: Band) -> Region:
        grid = self._view.grid(self._spacing(stage), margin=1)
        wavelength, from_water = self._wavelength(stage), stage is self._stages[0] and self._size.from_water
        if not (from_water or self._settings.extent or self._view.width < defaults.CROPPED_FROM * wavelength):
            width = self._size.width and _HALO * self._size.width + 4 * wavelength
            share = width / self._view.width if width else _OBJECT_SHARE
            across = (math.ceil(min(share, 1) * count) for count in grid.shape[-2:])
            grid = Grid(grid.origin, grid.spacing, (*grid.shape[:-2], *across))
        return _Outline(grid, np.empty(0, bool))

    def _bytes(self, stage: Band, ranks: int, allowed: float) -> tuple[float, float]:
        """What the stage needs; and that with the fields and the receivers' coupling, kept as far as fits."""
        region, receivers, count = self._region(stage), len(self._scan.receivers), len(stage.frequencies)
        sources = WIDTH * -(-stage.transmitters // (WIDTH * ranks))
        needed = count * self._habit.shots.bytes_needed(region, sources, receivers)
        needed += IMAGE_BYTES * region.grid.size
        wanted = 8 * region.size * (count * (2 * sources + receivers) + 2 * sources)
        return needed, needed + min(wanted, max(allowed - needed, 0), MOST_SPARE_BYTES)

    def _work(self, stage: Band) -> Work:
        habit, region = self._habit, self._region(stage)
        per_byte, per_entry = _measure(region.grid.ndim)
        convolution = per_byte * convolution_bytes(region.grid)
        coupling = per_entry * region.size * len(self._scan.receivers)
        iterations = 1 + stage.iterations * (_USUAL_SHARE if stage.settled else 1)
        packs = len(stage.frequencies) * -(-stage.transmitters // WIDTH)
        modes = habit.modes * len(stage.frequencies) * len(self._scan.receivers)
        convolutions = habit.convolutions * (1 + modes / (WIDTH * packs))
        return Work(
            packs,
            iterations * (convolutions * convolution + habit.couplings * coupling),
            serial=iterations * habit.serial * convolution,
            collectives=iterations * habit.collectives,
            moved=iterations * (habit.images_moved * 16 * region.grid.size + modes * 8 * region.size),
        )


def announce_fwi(scan: Scan, settings: Settings, ranks: int, *, after_rays: bool) -> None:
    """Tell how long the waves will take on one slice with fields."""
    assert scan.frequencies is not None
    if usable := _usable(scan.frequencies, settings):
        demand = WaveCost(scan, settings, scan.frequencies, ObjectSize(from_water=not after_rays)).demand(
            ranks, 0
        )
        rounded = float(f"{demand.seconds(ranks):.1g}")
        _log.info(
            f"Waves up to {format_frequency(max(usable))} should take about "
            f"{format_duration(rounded).replace('.0 ', ' ')}{' a slice' * (scan.ndim == 2)}; "
            f"--max-frequency shortens that{', and --stop-after rays skips it' * after_rays}."
        )


def _usable(frequencies: np.ndarray, settings: Settings) -> list[float]:
    return [float(each) for each in frequencies if each <= (settings.max_frequency or each) * (1 + 1e-9)]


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
