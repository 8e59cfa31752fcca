"""What all wave methods share: from the scan to one problem for each stage, and from those to the image."""

import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image
from usct_mpi.core.plausibility import array_width
from usct_mpi.core.scan import elements
from usct_mpi.core.units import format_frequency
from usct_mpi.imaging.task import Task
from usct_mpi.imaging.waves.progress import Progress, Reporter
from usct_mpi.imaging.waves.recordings import Recording, read_recording
from usct_mpi.imaging.waves.region import POINTS_PER_WAVELENGTH, FieldOfView, Region, around_object
from usct_mpi.imaging.waves.schedule import Effort, Stage, plan_stages
from usct_mpi.kernels.waves.medium import band_limited, require_fine_enough
from usct_mpi.kernels.waves.packs import WIDTH
from usct_mpi.operators.model import Domain
from usct_mpi.operators.waves.model import WaveModel
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.operators.waves.unknown import image_of, index_of, limits, unknown_of
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.memory import BASE_BYTES, require_memory
from usct_mpi.priors import make_prior
from usct_mpi.solvers.problem import Problem

_log = logging.getLogger(__name__)

# A field of view of fewer wavelengths is cheap, and not cut down to the object.
CROPPED_FROM = 16
# The image, its gradients, the prior's temporaries and the solver's history, for each node.
IMAGE_BYTES = 600
# Keeping more than this to save recomputing it gains little.
MOST_SPARE_BYTES = 1e9
# A residual is suspect if it is this share of the scattered field, and that of the total one.
_POOR_FIT = (0.35, 0.01)


@dataclass(frozen=True)
class WaveMethod:
    """`solve` iterates on one stage's problem, from a whole unknown, until the reporter says to stop."""

    solve: Callable[[Task, Problem, WaveModel, np.ndarray, Reporter], None]
    shots: type[Shots]
    effort: Effort


class Stages:
    """One run of a wave method. Collective."""

    def __init__(self, task: Task, method: WaveMethod) -> None:
        self._task, self._method, settings = task, method, task.settings
        self._view = FieldOfView(task.scan, settings.extent)
        self._recordings: dict[float, Recording] = {}
        self._plan = self._read_and_plan()
        last = self._plan[-1]
        self._spacing = settings.spacing or self._view.spacing_for(self._wavelength(last))
        require_fine_enough(
            self._spacing, task.water_speed, last.frequencies[-1], ", or a lower max_frequency"
        )
        self._limits = limits(settings, task.water_speed, 2 * self._spacing * last.frequencies[-1])
        self._require(IMAGE_BYTES / 4 * self._grid(last).size, self._grid(last))

    def run(self) -> Image:
        task, last = self._task, self._plan[-1]
        progress = Progress(self._grid(last), unknown_of(task.initial, self._grid(last), task.water_speed))
        # The last stage is the largest, and must not fail after the others have run.
        self._spare_bytes(last, self._region(last, progress))
        if (state := task.monitor.restore()) is not None:
            progress = Progress.restored(state)
        for stage in self._plan[progress.stages_done :]:
            progress = self._run_stage(stage, progress)
        chosen = {"spacing": self._spacing, "extent": self._view.width, "max_frequency": last.frequencies[-1]}
        chosen["shots"] = task.settings.shots or last.transmitters * len(last.frequencies)
        stages = [asdict(stage) for stage in self._plan]
        return replace(
            self._image(progress), record={**chosen, "weight": progress.weight, "wave_stages": stages}
        )

    def _read_and_plan(self) -> list[Stage]:
        """Only frequencies that a stage uses are read. One that turns out empty changes the plan."""
        scan, settings = self._task.scan, self._task.settings
        assert scan.frequencies is not None
        highest = (settings.max_frequency or np.inf) * (1 + 1e-9)
        indices = {float(value): index for index, value in enumerate(scan.frequencies) if value <= highest}
        if not indices:
            lowest = format_frequency(scan.frequencies.min())
            raise InputError(f"max_frequency leaves out all fields, which start at {lowest}; raise it")
        while indices:
            plan = plan_stages(list(indices), len(scan.transmitters), self._method.effort, settings)
            wanted = sorted({frequency for stage in plan for frequency in stage.frequencies})
            for frequency in wanted:
                if frequency not in self._recordings:
                    read = read_recording(scan, indices[frequency], self._view.width, self._task.comm)
                    self._recordings[frequency] = read
                if not len(self._recordings[frequency].data):
                    del indices[frequency]
            if all(frequency in indices for frequency in wanted):
                return plan
        raise InputError(
            "fields hold no usable pair: all are NaN, zero, or between near neighbours; check them"
        )

    def _run_stage(self, stage: Stage, before: Progress) -> Progress:
        task, region = self._task, self._region(stage, before)
        width = array_width(elements(task.scan))
        domain = Domain(region.grid, region.mask, width, self._view.resolution_for(self._wavelength(stage)))
        spare = self._spare_bytes(stage, region) / len(stage.frequencies)
        shots = [self._method.shots(mine, region, spare, task.comm) for mine in self._shares(stage)]
        model = WaveModel(shots, domain, task.comm)
        start = self._clipped(band_limited(before.unknown, before.grid, region.grid), region)
        progress = replace(before, grid=region.grid, unknown=start, misfit=model.water_misfit)
        report = Reporter(task, self._plan, progress, self._image)
        if not model.scatters:
            report(np.zeros_like(start), model.water_misfit, 0.0, 0.0)
            return report.close()
        with Layout(start.shape, task.comm) as layout:
            low, high = self._limits.reshape(2, 2, *[1] * region.grid.ndim)
            problem = Problem.bounded(model, make_prior(domain, task), layout, low, high)
            self._method.solve(task, problem, model, start, report)
        progress = report.close()
        if stage is self._plan[-1]:
            # Contrast sources fit any data, so only a true forward solve can judge the image.
            _warn_of_poor_fit(model.linearise(progress.unknown).misfit, model.water_misfit)
        return progress

    def _shares(self, stage: Stage) -> list[Recording]:
        """This rank's part at each frequency, each of which takes other transmitters where it can."""
        comm, count = self._task.comm, len(stage.frequencies)
        return [
            self._recordings[frequency]
            .thinned(stage.transmitters, turn / count)
            .mine(comm, turn * comm.size // count)
            for turn, frequency in enumerate(stage.frequencies)
        ]

    def _wavelength(self, stage: Stage) -> float:
        return self._task.water_speed / stage.frequencies[-1]

    def _grid(self, stage: Stage) -> Grid:
        natural = self._view.spacing_for(self._wavelength(stage))
        return self._view.grid(
            self._spacing if stage is self._plan[-1] else max(natural, self._spacing), margin=1
        )

    def _region(self, stage: Stage, progress: Progress) -> Region:
        wavelength = self._wavelength(stage)
        whole = self._view.region(self._grid(stage), wavelength)
        if self._task.settings.extent or self._view.width < CROPPED_FROM * wavelength:
            return whole
        change = band_limited(index_of(progress.unknown) - 1, progress.grid, whole.grid) * whole.mask
        region: Region = self._task.comm.bcast(around_object(whole, change, wavelength))
        return region

    def _spare_bytes(self, stage: Stage, region: Region) -> float:
        transmitters = WIDTH * -(-stage.transmitters // (WIDTH * self._task.comm.size))
        each = self._method.shots.bytes_needed(region, transmitters, len(self._task.scan.receivers))
        needed = len(stage.frequencies) * each + IMAGE_BYTES * region.grid.size
        self._require(needed, region.grid)
        return min(self._task.memory - BASE_BYTES - needed, MOST_SPARE_BYTES)

    def _require(self, needed: float, grid: Grid) -> None:
        held = sum(2 * recording.data.nbytes for recording in self._recordings.values())
        mend = "give a smaller extent or max_frequency, or more memory"
        require_memory(needed + held, self._task.memory, f"{self._task.settings.method} on {grid}", mend)

    def _clipped(self, unknown: np.ndarray, region: Region) -> np.ndarray:
        return np.asarray(np.clip(unknown.T, *self._limits).T * region.mask, order="C")

    def _image(self, progress: Progress) -> Image:
        """A grid that only just samples the detail interpolates badly, so then the image is twice as fine."""
        wavelength, task = self._wavelength(self._plan[-1]), self._task
        sparse = self._spacing * POINTS_PER_WAVELENGTH > 0.75 * wavelength
        doubled = sparse and task.settings.spacing is None and task.scan.ndim == 2
        whole = self._view.region(self._view.grid(self._spacing / (1 + doubled)), wavelength)
        unknown = self._clipped(band_limited(progress.unknown, progress.grid, whole.grid), whole)
        return image_of(unknown, whole.grid, task.water_speed)


def _warn_of_poor_fit(misfit: float, water_misfit: float) -> None:
    unexplained = misfit / water_misfit
    if unexplained > _POOR_FIT[0] and misfit > _POOR_FIT[1]:
        _log.warning(
            f"the image leaves {unexplained:.0%} of the scattered field unexplained; unless that is noise, "
            "the image is wrong: start from a ray image or a lower frequency, and check the extent, "
            "the positions and the water's speed"
        )
