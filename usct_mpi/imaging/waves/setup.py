"""What all wave methods share: from the scan to one problem for each level, and from those to the image."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import Any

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
from usct_mpi.imaging.regularisation import Regularisation, regularisation
from usct_mpi.imaging.task import State, Task
from usct_mpi.imaging.waves.bridge import bridge_to
from usct_mpi.imaging.waves.choice import is_marched
from usct_mpi.imaging.waves.held_out import HeldOut
from usct_mpi.imaging.waves.judging import Judge
from usct_mpi.imaging.waves.level import WaveSetup
from usct_mpi.imaging.waves.loss_prior import FirmerOnLoss, firmness_for
from usct_mpi.imaging.waves.models import models_of
from usct_mpi.imaging.waves.recordings import Recordings
from usct_mpi.imaging.waves.region import FieldOfView, Region, around_object
from usct_mpi.imaging.waves.schedule import Band, plan_bands
from usct_mpi.kernels.waves.medium import band_limited, require_fine_enough
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.operators.waves.unknown import LOSS_SCALE, image_of, index_of, unknown_of
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.memory import BASE_BYTES, require_memory
from usct_mpi.solvers.problem import Problem
from usct_mpi.solvers.proximal import ProximalStep

_log = logging.getLogger(__name__)

# The image, its gradients, the prior's temporaries and the solver's history, for each node of a rank's part.
IMAGE_BYTES = 1000
# The region, and the estimate that passes from level to level, for each node of the whole grid.
WHOLE_BYTES = 24
# Keeping more than this to save recomputing it gains little.
MOST_SPARE_BYTES = 1e9
# The object is sought on a grid of this many points in a wavelength.
_SEARCH_POINTS = 2


class WaveContinuation(Continuation):
    """One level for each band of frequencies. `level` makes each from its model.

    That is the march or, with such `shots`, the full equation.
    """

    def __init__(self, task: Task, level: Callable[[WaveSetup], Level], shots: type[Shots]) -> None:
        self.task, self._level, settings = task, level, task.settings
        self._view = FieldOfView(task.scan, settings.extent)
        # The papers' methods fit every pair, as they do in the papers.
        counts = len(task.scan.transmitters), len(task.scan.receivers)
        held_out = HeldOut.spread_over(*counts) if settings.method == "fwi" else None
        recordings = Recordings(task.scan, self._view.width, task.comm, held_out)
        frequencies = _allowed_frequencies(task)
        self._marched = is_marched(task.scan, settings, max(frequencies), task.initial)
        self._models = models_of(recordings, shots, marched=self._marched)
        self._judge = Judge(recordings, frequencies, marched=self._marched)
        self._plan = self._plan_with_data(recordings, frequencies)
        last = self._plan[-1]
        self._spacing = settings.spacing or self._natural_spacing(last)
        top = last.frequencies[-1]
        require_fine_enough(self._spacing, task.water_speed, top, ", or a lower max_frequency")
        self._limits = _limits(settings, task.water_speed, 2 * self._spacing * top, self._marched)
        self._require(WHOLE_BYTES * self._grid(last).size, self._grid(last))
        # The last level is the largest, and must not fail after the others have run.
        initial = self._initial()
        self._spare_bytes(last, self._region(last, initial))
        if self._marched and settings.method == "fwi" and self._needs_a_bridge(initial):
            self._plan = [
                *bridge_to(self._plan[0], recordings, frequencies, settings.iterations),
                *self._plan,
            ]
            _log.info(
                "The start is out of phase with the lowest frequency, so the waves begin with a bridge."
            )
        self.count, self.limit = len(self._plan), sum(band.iterations for band in self._plan)
        if settings.iterations:
            _log.info(
                f"The waves run {settings.iterations} iterations in each of their {self.count} levels, "
                f"{self.limit} in all."
            )

    def grid(self, level: int) -> Grid:
        return self._grid(self._plan[level])

    @contextmanager
    def open(self, progress: Progress) -> Iterator[Level]:
        task, band, estimate = self.task, self._plan[progress.level], progress.estimate or self._initial()
        resumed = progress.region is not None
        region = (
            self._region(band, estimate)
            if progress.region is None
            else Region(estimate.grid, progress.region)
        )
        domain, spare = self._domain(band, region), self._spare_bytes(band, region)
        with Layout(region.grid.shape, task.comm, channels=2) as layout:
            start = layout.part(estimate.unknown) if resumed else _part_on(estimate, region.grid, layout)
            del estimate
            model = self._models.build(band, domain, layout, spare)
            state = progress.state if resumed else {}
            model.restore(state)
            prior = self._regularisation(band, layout, domain, start, state)
            # Data that are water's but for round-off must give water.
            low, high = model.scatters * self._limits.reshape(2, 2, *[1] * region.grid.ndim)
            problem = Problem(model, prior.penalty, low, high, defaults.QUANTUM)
            judge = partial(self._judged, band, problem)
            yield self._level(WaveSetup(task, band, model, prior, problem, start, state, self.image, judge))

    def image(self, estimate: Estimate) -> Image:
        """A grid that only just samples the detail interpolates badly, so then the image is finer."""
        task, last, wavelength = self.task, self._plan[-1], self._wavelength(self._plan[-1])
        finer = 1.0
        if self._spacing * defaults.POINTS_PER_WAVELENGTH > 0.75 * wavelength and not task.settings.spacing:
            room = defaults.MOST_REFINED_NODES / self._grid(last).size
            finer = float(np.clip(room ** (1 / task.scan.ndim), 1, 2))
        whole = self._view.region(self._view.grid(self._spacing / finer), wavelength)
        unknown = np.empty((2, *whole.grid.shape))
        for channel, values, limits in zip(unknown, estimate.unknown, self._limits.T, strict=True):
            np.clip(band_limited(values, estimate.grid, whole.grid), *limits, out=channel)
            channel *= whole.mask
        record = {
            "spacing": self._spacing,
            "extent": self._view.width,
            "max_frequency": last.frequencies[-1],
            "min_speed": task.water_speed / (1 + self._limits[1, 0]),
            "max_speed": task.water_speed / (1 + self._limits[0, 0]),
            "wave_model": "march" if self._marched else "full",
            "shots": task.settings.shots or last.shots,
            "wave_stages": [asdict(band) for band in self._plan],
        }
        return replace(image_of(unknown, whole.grid, task.water_speed), record=record)

    def _regularisation(
        self, band: Band, layout: Layout, domain: Domain, start: np.ndarray, state: State
    ) -> Regularisation:
        """The march is for soft tissue, so its prior expects little loss until the image shows more."""
        task = self.task
        if band.pull is not None:
            task = replace(task, settings=task.settings.model_copy(update={"prior": "tv"}), custom_prior=None)
        prior = regularisation(task, layout, domain, start, state)
        # A proximal step needs the penalty's own closed form, which has one scale for both channels.
        if not self._marched or isinstance(prior.rule, ProximalStep):
            return prior
        firmness = state.get("loss_firmness") or firmness_for(start, layout.comm)
        return replace(prior, penalty=FirmerOnLoss(prior.penalty, firmness))

    def _domain(self, band: Band, region: Region) -> Domain:
        width = array_width(elements(self.task.scan))
        return Domain(region.grid, region.mask, width, self._view.resolution_for(self._wavelength(band)))

    def _needs_a_bridge(self, estimate: Estimate) -> bool:
        first = self._plan[0]
        domain = self._domain(first, self._region(first, estimate))
        with Layout(domain.grid.shape, self.task.comm, channels=2) as layout:
            start = _part_on(estimate, domain.grid, layout) * domain.region[layout.box]
            return self._judge.is_out_of_phase(start, first, domain, layout)

    def _judged(self, band: Band, problem: Problem, end: np.ndarray) -> dict[str, Any]:
        domain, layout = problem.penalty.domain, problem.layout
        start = problem.clip(_part_on(self._initial(), domain.grid, layout))
        return self._judge.record(start, end, band, domain, layout)

    def _initial(self) -> Estimate:
        """On a grid that holds what the initial image does, or else what the last level can."""
        initial, spacing = self.task.initial, self.grid(0).spacing[0]
        if initial is not None:
            steps = np.concatenate([np.diff(axis) for axis in initial.axes])
            spacing = max(steps.min(initial=spacing), self._spacing)
        grid = self._view.grid(spacing, margin=1)
        return Estimate(grid, unknown_of(initial, grid, self.task.water_speed))

    def _plan_with_data(self, recordings: Recordings, frequencies: list[float]) -> list[Band]:
        """Only frequencies that a level uses are read. One that turns out empty changes the plan."""
        while frequencies:
            count = len(self.task.scan.transmitters)
            plan = plan_bands(frequencies, count, self.task.settings, marched=self._marched)
            wanted = sorted({frequency for band in plan for frequency in band.frequencies})
            empty = [frequency for frequency in wanted if not len(recordings.transmitters(frequency))]
            if not empty:
                return plan
            frequencies = [frequency for frequency in frequencies if frequency not in empty]
        raise InputError(
            "fields hold no usable pair: all are NaN, zero, or between near neighbours; check them"
        )

    def _wavelength(self, band: Band) -> float:
        return self.task.water_speed / band.frequencies[-1]

    def _natural_spacing(self, band: Band) -> float:
        return self._view.spacing_for(self._wavelength(band), marched=self._marched)

    def _grid(self, band: Band) -> Grid:
        spacing = self._spacing if band is self._plan[-1] else max(self._natural_spacing(band), self._spacing)
        return self._view.grid(spacing, margin=1)

    def _region(self, band: Band, estimate: Estimate) -> Region:
        wavelength = self._wavelength(band)
        whole = self._view.region(self._grid(band), wavelength)
        if self.task.settings.extent or self._view.width < defaults.CROPPED_FROM * wavelength:
            return whole
        searched = self._view.region(self._view.grid(wavelength / _SEARCH_POINTS, margin=1), wavelength)
        change = index_of(band_limited(estimate.unknown, estimate.grid, searched.grid)) - 1
        region: Region = self.task.comm.bcast(around_object(whole, searched, change, wavelength))
        return region

    def _spare_bytes(self, band: Band, region: Region) -> float:
        ranks = self.task.comm.size
        needed = self._models.bytes_needed(band, region, ranks)
        needed += (IMAGE_BYTES / ranks + WHOLE_BYTES) * region.grid.size
        self._require(needed, region.grid)
        return min(self.task.memory - BASE_BYTES - needed, MOST_SPARE_BYTES)

    def _require(self, needed: float, grid: Grid) -> None:
        mend = "give a smaller extent or max_frequency, or more ranks or memory"
        require_memory(needed, self.task.memory, f"{self.task.settings.method} on {grid}", mend)


def _allowed_frequencies(task: Task) -> list[float]:
    frequencies = task.scan.frequencies
    assert frequencies is not None
    allowed = frequencies[frequencies <= (task.settings.max_frequency or np.inf) * (1 + 1e-9)]
    if not len(allowed):
        lowest = format_frequency(frequencies.min())
        raise InputError(f"max_frequency leaves out all fields, which start at {lowest}; raise it")
    return sorted(set(allowed.tolist()))


def _part_on(estimate: Estimate, grid: Grid, layout: Layout) -> np.ndarray:
    """This rank's part of the estimate on another grid."""
    origin = [
        first + step * own.start
        for first, step, own in zip(grid.origin, grid.spacing, layout.box[::-1], strict=True)
    ]
    own_grid = Grid(tuple(origin), grid.spacing, layout.box_shape)
    return np.ascontiguousarray(band_limited(estimate.unknown, estimate.grid, own_grid))


def _limits(settings: Settings, water_speed: float, slowest_on_grid: float, marched: bool) -> np.ndarray:
    """The least and the greatest value of each channel, (2, 2)."""
    least, greatest = defaults.MARCHED_SPEED_RANGE if marched else defaults.WAVE_SPEED_RANGE
    slowest = settings.min_speed or max(least * water_speed, slowest_on_grid)
    fastest = settings.max_speed or greatest * water_speed
    least, greatest = slowness_limits(slowest, fastest, water_speed)
    return np.array([[least, 0], [greatest, 1 / LOSS_SCALE]])
