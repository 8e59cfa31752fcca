"""Taking one slice, or one 3D scan, through the chain of methods."""

from dataclasses import replace

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image, plane
from usct_mpi.core.scan import Scan, one_slice
from usct_mpi.imaging import methods
from usct_mpi.imaging.task import Task
from usct_mpi.io.checkpoint import as_columns
from usct_mpi.parallel.world import Comm
from usct_mpi.run.chain import Stage
from usct_mpi.run.job import Job
from usct_mpi.run.maps import FurtherMaps
from usct_mpi.run.monitoring import SliceMonitor
from usct_mpi.run.supply import Supply, calibrations
from usct_mpi.run.verdict import chain_result, repeat_warnings, warn_of_poor_rays


class SliceChain:
    """Runs slice after slice on one group of ranks. Collective."""

    def __init__(self, job: Job, stages: list[Stage], comm: Comm) -> None:
        self._job, self._stages, self._comm = job, stages, comm
        self._supply = Supply(job.water, comm)

    def run(self, index: int, monitor: SliceMonitor) -> Image:
        """The last stage's image, with the earlier ones in `stages` and each one's choices in `record`."""
        job, images = self._job, monitor.progress.images
        scan, initial = one_slice(job.scan, index), job.initial
        if initial is not None and job.scan.slice_z is not None:
            initial = plane(initial, job.scan.slice_z[index])
        repeat_warnings(images)
        supplied = self._supplied(scan, [stage for stage in self._stages if stage.name not in images])
        stages = {stage.name: stage for stage in self._stages}

        def task_of(name: str) -> Task | None:
            stage, first = stages[name], self._stages[0].name
            given = supplied[name] if name in supplied else self._supply.for_stage(scan, stage.settings)
            if given is None:
                return None
            start = (initial if name == first else images[first]) or start_of(given, stage, self._comm)
            return Task(given, stage.settings, self._comm, monitor, start, job.dictionary, stage.custom_prior)

        for name in stages:
            if name not in images:
                monitor.begin(name)
                if (task := task_of(name)) is None:
                    monitor.finish(images[self._stages[0].name])
                else:
                    image = methods.run(task)
                    monitor.finish(replace(image, record=calibrations(task.scan) | image.record))
        result = chain_result({name: images[name] for name in stages})
        if not job.gives_start:
            warn_of_poor_rays(result)
        result = FurtherMaps(job.settings, self._supply, self._comm).added(result, scan, task_of, monitor)
        return replace(result, history=as_columns(monitor.progress.history))

    def _supplied(self, scan: Scan, stages: list[Stage]) -> dict[str, Scan | None]:
        """Each stage's data, made first so that faults show early. With no fields, `auto` ends with rays."""
        supplied = {stage.name: self._supply.for_stage(scan, stage.settings) for stage in stages}
        last = self._stages[-1]
        if (given := supplied.get(last.name)) is not None:
            announce_waves(given, last, self._comm, after_rays=len(self._stages) > 1)
        elif stages:
            check_rays_suffice(self._job, self._stages)
        return supplied


def start_of(scan: Scan, stage: Stage, comm: Comm) -> Image | None:
    """What a stage starts from when it is given no image; None is water. Collective."""
    if stage.name != "waves":
        return None
    from usct_mpi.imaging.waves.phase_start import start_from_phases

    return start_from_phases(scan, stage.settings, comm)


def announce_waves(scan: Scan, stage: Stage, comm: Comm, *, after_rays: bool) -> None:
    """Say how long the waves should take, or refuse them if they cannot fit in memory. Collective."""
    if stage.name == "waves":
        from usct_mpi.run.planning.outlook import look_ahead

        look_ahead(scan, stage.settings, comm, after_rays=after_rays)


def check_rays_suffice(job: Job, stages: list[Stage]) -> None:
    """Refuse traces that give no fields, unless the method is `auto`, which may end with the rays."""
    if len(stages) == 1 or job.settings.method != "auto":
        raise InputError(f"its traces give no fields for {stages[-1].settings.method}; use gauss-newton")
