"""A whole job on any number of ranks, and how many of them are of use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from usct_mpi.core.errors import InputError
from usct_mpi.core.plausibility import TYPICAL_WATER_SPEED
from usct_mpi.core.scan import Scan, one_slice, slice_count, with_faces
from usct_mpi.core.units import format_size
from usct_mpi.imaging.task import Task
from usct_mpi.parallel.groups import group_count
from usct_mpi.parallel.memory import BASE_BYTES, memory_of_node
from usct_mpi.parallel.world import ALONE
from usct_mpi.run.job import Job
from usct_mpi.run.planning.cost import StageCost
from usct_mpi.run.planning.maps import EchoCost, WithRerun
from usct_mpi.run.planning.object_size import object_size
from usct_mpi.run.planning.rays import RayCost
from usct_mpi.run.planning.traces import TraceCost
from usct_mpi.run.planning.waves import WaveCost
from usct_mpi.run.stack_volume import is_one_volume
from usct_mpi.run.supply import Supply
from usct_mpi.signals.stack import as_plane, as_volume

# Starting Python, MPI and PETSc, loading the compiled kernels, and writing the image.
START_SECONDS = 2.0
LEAST_EFFICIENCY = 0.5
# A smaller choice is preferred if it takes at most this multiple of the time.
_AS_QUICK = 1.1
_MOST_DOUBLINGS = 16


@dataclass(frozen=True)
class Prediction:
    """`memory` is the peak of the fullest rank, which `fits` if it is within what a rank is `allowed`."""

    ranks: int
    groups: int
    seconds: float
    memory: float
    allowed: float
    fits: bool
    retraces_rays: bool


@dataclass(frozen=True)
class Plan:
    """A job's stages, on nodes whose `cores` share `node_memory`, unless a rank's `memory` is set.

    The `stages` run on each slice. A stack's waves may instead run after them, as one `volume` on all ranks.
    """

    stages: Sequence[StageCost]
    slices: int
    cores: int
    node_memory: float
    memory: float | None = None
    groups: int | None = None
    volume: StageCost | None = None

    def on(self, ranks: int) -> Prediction:
        """The prediction for this many ranks. Of unequal groups, the smallest sets the time."""
        groups = min(self.groups or group_count(self.slices, ranks), ranks)
        size, turns = ranks // groups, -(-self.slices // groups)
        allowed = self.memory or self.node_memory / min(ranks, self.cores)
        demands = [stage.demand(size, allowed - BASE_BYTES) for stage in self.stages]
        finished = (turns - 1) * sum(stage.result_bytes for stage in self.stages)
        seconds = turns * sum(demand.seconds(size) for demand in demands)
        if self.volume:
            demands.append(self.volume.demand(ranks, allowed - BASE_BYTES))
            seconds += demands[-1].seconds(ranks)
        return Prediction(
            ranks,
            groups,
            START_SECONDS + seconds,
            BASE_BYTES + finished + max(demand.peak_bytes for demand in demands),
            allowed,
            BASE_BYTES + max(demand.least_bytes for demand in demands) <= allowed,
            any(demand.retraces_rays for demand in demands),
        )

    def efficiency(self, prediction: Prediction) -> float:
        """T(1) / (p·T(p)). It passes 1 where more ranks have room to keep the rays."""
        return self.on(1).seconds / (prediction.ranks * prediction.seconds)

    def choices(self) -> list[Prediction]:
        """Powers of two up to the number of slices, and then that number doubled again and again."""
        powers = [2**n for n in range(_MOST_DOUBLINGS + 1)]
        counts = [count for count in powers if count < self.slices] + [self.slices * n for n in powers]
        return [self.on(count) for count in counts if count <= powers[-1]]

    def recommended(self) -> Prediction:
        """The quickest choice that fits and is efficient enough, or else the smallest that fits."""
        choices = self.choices()
        fitting = [choice for choice in choices if choice.fits]
        if not fitting:
            best = min(choices, key=lambda choice: choice.memory)
            raise InputError(
                f"needs about {format_size(best.memory)} of memory a rank on any number of ranks, and there "
                f"is {format_size(choices[0].allowed)}; give a larger --spacing or a smaller --extent, or "
                "say with --memory what a rank of the cluster has"
            )
        efficient = [choice for choice in fitting if self.efficiency(choice) >= LEAST_EFFICIENCY]
        quickest = min(choice.seconds for choice in efficient or fitting[:1])
        return next(choice for choice in fitting if choice.seconds <= _AS_QUICK * quickest)


def plan_job(job: Job) -> Plan:
    """Measure a prepared job's kernels on this machine, in one process."""
    with threadpool_limits(1):
        stages, volume = _stage_costs(job)
        if job.settings.uncertainty and volume:
            volume = WithRerun(volume)
        elif job.settings.uncertainty:
            stages[-1] = WithRerun(stages[-1])
        if job.settings.reflectivity and job.scan.traces is not None:
            stages += _echo_costs(one_slice(job.scan, slice_count(job.scan) // 2))
    cores = psutil.cpu_count(logical=False) or 1
    settings = job.settings
    return Plan(
        stages, slice_count(job.scan), cores, memory_of_node(), settings.memory, settings.groups, volume
    )


def _stage_costs(job: Job) -> tuple[list[StageCost], StageCost | None]:
    """Those of each slice, and that of a stack's waves if they are one volume."""
    stages, supply = job.stages(ALONE), Supply(job.water, ALONE)
    whole = with_faces(job.scan, job.settings.element_size, job.settings.elevation_focus)
    # Traces tell the water's speed only once they are picked. The grids hardly depend on it.
    whole = replace(whole, water_speed=whole.water_speed or TYPICAL_WATER_SPEED)
    scan = one_slice(whole, slice_count(whole) // 2)
    lacking = {"rays": scan.travel_times is None, "waves": scan.fields is None}
    traces = TraceCost(scan) if any(lacking[stage.name] for stage in stages) else None
    costs: list[StageCost] = [traces] if traces else []
    for stage in stages:
        # Whether it fits is the plan's to say, for each number of ranks.
        settings = stage.settings.model_copy(update={"memory": None})
        if stage.name == "rays":
            costs.append(RayCost(Task(scan, settings, ALONE, initial=job.initial, dictionary=job.dictionary)))
            continue
        has_start = job.initial is not None or len(stages) > 1
        size = object_size(scan if lacking["waves"] else as_plane(scan), settings, has_start, job.water)
        if traces and lacking["waves"]:
            frequencies = traces.frequencies(settings.max_frequency)
            if not len(frequencies) and len(stages) > 1 and job.settings.method == "auto":
                break
            whole = _with_any_fields(whole, frequencies)
        if is_one_volume(job, stages, supply):
            faces = whole.element_size or (0.0, supply.element_height(job.scan, job.settings))
            return costs, WaveCost(as_volume(replace(whole, element_size=faces)), settings, size)
        costs.append(WaveCost(as_plane(one_slice(whole, slice_count(whole) // 2)), settings, size))
    return costs, None


def _echo_costs(scan: Scan) -> list[StageCost]:
    frequencies = TraceCost(replace(scan, water_speed=TYPICAL_WATER_SPEED)).frequencies(None)
    return [EchoCost(scan, TYPICAL_WATER_SPEED / float(np.mean(frequencies)))] if len(frequencies) else []


def _with_any_fields(scan: Scan, frequencies: np.ndarray) -> Scan:
    """A scan of traces, with stand-ins for the fields that they will give."""
    if not len(frequencies):
        raise InputError("gives no fields at a frequency that is allowed; raise max_frequency")
    *slices, transmitters, receivers, _ = scan.traces.shape
    fields = np.broadcast_to(np.complex64(1), (*slices, len(frequencies), transmitters, receivers))
    return replace(scan, frequencies=frequencies, fields=fields)
