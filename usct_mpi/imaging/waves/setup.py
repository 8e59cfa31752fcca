"""What all wave methods share: from the scan to one problem for each level, and from those to the image."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace

import numpy as np

from usct_mpi.core.domain import Domain, slowness_limits
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image
from usct_mpi.core.plausibility import array_width
from usct_mpi.core.scan import elements
from usct_mpi.core.settings import Settings
from usct_mpi.core.units import format_frequency
from usct_mpi.imaging import defaults
from usct_mpi.imaging.continuation import Continuation, Estimate, Level, Progress
from usct_mpi.imaging.regularisation import regularisation
from usct_mpi.imaging.task import Task
from usct_mpi.imaging.waves.level import WaveSetup
from usct_mpi.imaging.waves.recordings import Recording, read_recording
from usct_mpi.imaging.waves.region import FieldOfView, Region, around_object
from usct_mpi.imaging.waves.schedule import Band, plan_bands
from usct_mpi.kernels.waves.medium import band_limited, require_fine_enough
from usct_mpi.kernels.waves.packs import WIDTH
from usct_mpi.operators.waves.model import WaveModel
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.operators.waves.unknown import LOSS_SCALE, image_of, index_of, unknown_of
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.memory import BASE_BYTES, require_memory
from usct_mpi.solvers.problem import Problem

# The image, its gradients, the prior's temporaries and the solver's history, for each node.
IMAGE_BYTES = 600
# Keeping more than this to save recomputing it gains little.
MOST_SPARE_BYTES = 1e9


class WaveContinuation(Continuation):
    """One level for each band of frequencies. `level` makes each from a model with such `shots`."""

    def __init__(self, task: Task, level: Callable[[WaveSetup], Level], shots: type[Shots]) -> None:
        self.task, self._level, self._shots, settings = task, level, shots, task.settings
        self._view = FieldOfView(task.scan, settings.extent)
        self._recordings: dict[float, Recording] = {}
        self._plan = self._read_and_plan()
        self.count, self.limit, last = (
            len(self._plan),
            sum(band.iterations for band in self._plan),
            self._plan[-1],
        )
        self._spacing = settings.spacing or self._view.spacing_for(self._wavelength(last))
        require_fine_enough(
            self._spacing, task.water_speed, last.frequencies[-1], ", or a lower max_frequency"
        )
        self._limits = _limits(settings, task.water_speed, 2 * self._spacing * last.frequencies[-1])
        self._require(IMAGE_BYTES / 4 * self._grid(last).size, self._grid(last))
        # The last level is the largest, and must not fail after the others have run.
        self._spare_bytes(last, self._region(last, self._initial()))

    def grid(self, level: int) -> Grid:
        return self._grid(self._plan[level])

    @contextmanager
    def open(self, progress: Progress) -> Iterator[Level]:
        task, band, estimate = self.task, self._plan[progress.level], progress.estimate or self._initial()
        resumed = progress.region is not None
        region = Region(estimate.grid, progress.region) if resumed else self._region(band, estimate)
        width = array_width(elements(task.scan))
        domain = Domain(region.grid, region.mask, width, self._view.resolution_for(self._wavelength(band)))
        spare = self._spare_bytes(band, region) / len(band.frequencies)
        shots = [self._shots(mine, region, spare, task.comm) for mine in self._shares(band)]
        with Layout(region.grid.shape, task.comm, channels=2) as layout:
            model = WaveModel(shots, domain, layout)
            start = layout.part(estimate.unknown) if resumed else _part_on(estimate, region.grid, layout)
            prior = regularisation(task, layout, domain, start)
            # Data that are water's but for round-off must give water.
            low, high = model.scatters * self._limits.reshape(2, 2, *[1] * region.grid.ndim)
            problem = Problem(model, prior.penalty, low, high, defaults.QUANTUM)
            yield self._level(WaveSetup(task, band, model, prior, problem, start, progress.state, self.image))

    def image(self, estimate: Estimate) -> Image:
        """A grid that only just samples the detail interpolates badly, so then the image is twice as fine."""
        task, last = self.task, self._plan[-1]
        sparse = self._spacing * defaults.POINTS_PER_WAVELENGTH > 0.75 * self._wavelength(last)
        doubled = sparse and task.settings.spacing is None and task.scan.ndim == 2
        whole = self._view.region(self._view.grid(self._spacing / (1 + doubled)), self._wavelength(last))
        unknown = band_limited(estimate.unknown, estimate.grid, whole.grid)
        unknown = np.asarray(np.clip(unknown.T, *self._limits).T * whole.mask, order="C")
        record = {"spacing": self._spacing, "extent": self._view.width, "max_frequency": last.frequencies[-1]}
        record["shots"] = task.settings.shots or last.transmitters * len(last.frequencies)
        bands = {"wave_stages": [asdict(band) for band in self._plan]}
        return replace(image_of(unknown, whole.grid, task.water_speed), record=record | bands)

    def _initial(self) -> Estimate:
        grid = self._grid(self._plan[-1])
        return Estimate(grid, unknown_of(self.task.initial, grid, self.task.water_speed))

    def _read_and_plan(self) -> list[Band]:
        """Only frequencies that a level uses are read. One that turns out empty changes the plan."""
        scan, settings = self.task.scan, self.task.settings
        assert scan.frequencies is not None
        highest = (settings.max_frequency or np.inf) * (1 + 1e-9)
        indices = {float(value): index for index, value in enumerate(scan.frequencies) if value <= highest}
        if not indices:
            lowest = format_frequency(scan.frequencies.min())
            raise InputError(f"max_frequency leaves out all fields, which start at {lowest}; raise it")
        while indices:
            plan = plan_bands(
                list(indices), len(scan.transmitters), defaults.EFFORT[settings.method], settings
            )
            wanted = sorted({frequency for band in plan for frequency in band.frequencies})
            for frequency in wanted:
                if frequency not in self._recordings:
                    read = read_recording(scan, indices[frequency], self._view.width, self.task.comm)
                    self._recordings[frequency] = read
                if not len(self._recordings[frequency].data):
                    del indices[frequency]
            if all(frequency in indices for frequency in wanted):
                return plan
        raise InputError(
            "fields hold no usable pair: all are NaN, zero, or between near neighbours; check them"
        )

    def _shares(self, band: Band) -> list[Recording]:
        """This rank's part at each frequency, each of which takes other transmitters where it can."""
        comm, count = self.task.comm, len(band.frequencies)
        return [
            self._recordings[frequency]
            .thinned(band.transmitters, turn / count)
            .mine(comm, turn * comm.size // count)
            for turn, frequency in enumerate(band.frequencies)
        ]

    def _wavelength(self, band: Band) -> float:
        return self.task.water_speed / band.frequencies[-1]

    def _grid(self, band: Band) -> Grid:
        natural = self._view.spacing_for(self._wavelength(band))
        return self._view.grid(
            self._spacing if band is self._plan[-1] else max(natural, self._spacing), margin=1
        )

    def _region(self, band: Band, estimate: Estimate) -> Region:
        wavelength = self._wavelength(band)
        whole = self._view.region(self._grid(band), wavelength)
        if self.task.settings.extent or self._view.width < defaults.CROPPED_FROM * wavelength:
            return whole
        change = band_limited(index_of(estimate.unknown) - 1, estimate.grid, whole.grid) * whole.mask
        region: Region = self.task.comm.bcast(around_object(whole, change, wavelength))
        return region

    def _spare_bytes(self, band: Band, region: Region) -> float:
        transmitters = WIDTH * -(-band.transmitters // (WIDTH * self.task.comm.size))
        each = self._shots.bytes_needed(region, transmitters, len(self.task.scan.receivers))
        needed = len(band.frequencies) * each + IMAGE_BYTES * region.grid.size
        self._require(needed, region.grid)
        return min(self.task.memory - BASE_BYTES - needed, MOST_SPARE_BYTES)

    def _require(self, needed: float, grid: Grid) -> None:
        held = sum(2 * recording.data.nbytes for recording in self._recordings.values())
        mend = "give a smaller extent or max_frequency, or more memory"
        require_memory(needed + held, self.task.memory, f"{self.task.settings.method} on {grid}", mend)


def _part_on(estimate: Estimate, grid: Grid, layout: Layout) -> np.ndarray:
    """This rank's part of the estimate on another grid."""
    origin = [
        first + step * own.start
        for first, step, own in zip(grid.origin, grid.spacing, layout.box[::-1], strict=True)
    ]
    own_grid = Grid(tuple(origin), grid.spacing, layout.box_shape)
    return np.ascontiguousarray(band_limited(estimate.unknown, estimate.grid, own_grid))


def _limits(settings: Settings, water_speed: float, slowest_on_grid: float) -> np.ndarray:
    """The least and the greatest value of each channel, (2, 2)."""
    slowest = settings.min_speed or max(defaults.WAVE_SPEED_RANGE[0] * water_speed, slowest_on_grid)
    fastest = settings.max_speed or defaults.WAVE_SPEED_RANGE[1] * water_speed
    least, greatest = slowness_limits(slowest, fastest, water_speed)
    return np.array([[least, 0], [greatest, 1 / LOSS_SCALE]])
