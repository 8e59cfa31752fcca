"""A stack of slices from tall elements, whose waves leave their plane, reconstructed as one volume."""

import logging
from dataclasses import replace

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image
from usct_mpi.core.scan import Scan, one_slice, slice_count
from usct_mpi.core.volume import filled
from usct_mpi.imaging import methods
from usct_mpi.imaging.task import Task
from usct_mpi.io.checkpoint import as_columns
from usct_mpi.parallel.world import Comm, all_items
from usct_mpi.run.chain import Stage
from usct_mpi.run.job import Job
from usct_mpi.run.maps import FurtherMaps
from usct_mpi.run.monitoring import Monitoring, SliceMonitor
from usct_mpi.run.slice_chain import announce_waves, start_of
from usct_mpi.run.slices import run_stack
from usct_mpi.run.supply import Supply, calibrations
from usct_mpi.run.verdict import chain_result, repeat_warnings, warn_of_poor_rays

log = logging.getLogger(__name__)

# A start is continued this far beyond the outer slices, in m, which is more than any array sees.
_FAR = 1.0


def is_one_volume(job: Job, stages: list[Stage], supply: Supply) -> bool:
    """Whether the job's waves are inverted in 3D although its scan is a stack. Collective.

    By default that is so once the faces at neighbouring heights overlap: then a slice's data depend on
    the tissue of the next ones, and the stack has the data to tell them apart.
    """
    heights, choice = job.scan.slice_z, job.settings.stack
    possible = heights is not None and len(heights) > 1 and stages[-1].name == "waves"
    if choice == "volume" and not possible:
        raise InputError(
            "only the waves of a stack of slices can be inverted as one volume; leave out --stack"
        )
    if choice == "slices" or not possible:
        return False
    height, step = supply.element_height(job.scan, job.settings), np.median(np.diff(np.sort(heights)))
    if choice == "volume" and not height:
        raise InputError(
            "its elements have no height, so its waves are 2D; give --element-size, or no --stack"
        )
    if choice == "auto" and height:
        size = f"The elements are {1e3 * height:.3g} mm tall and the slices {1e3 * step:.3g} mm apart"
        if step > height:
            log.info(f"{size}, so each slice is inverted by itself; --stack volume joins them.")
            return False
        log.info(f"{size}, so the waves are inverted as one volume; --stack slices is quicker, but blurs.")
    return bool(height)


def run_as_volume(
    job: Job, stages: list[Stage], supply: Supply, groups: int, comm: Comm, monitoring: Monitoring
) -> Image:
    """Run any rays slice by slice, in `groups` of ranks, and then the waves in 3D. Collective.

    The stack is picked, and has fields. The volume's checkpoint is numbered after those of the slices.
    """
    from usct_mpi.signals.stack import as_volume

    scan, waves = as_volume(_self_calibrated(job.scan, comm)), stages[-1]
    announce_waves(scan, waves, comm, after_rays=len(stages) > 1)
    earlier, rows, start = {}, {}, job.initial
    if len(stages) > 1:
        no_maps = job.settings.model_copy(update={"reflectivity": False, "uncertainty": False})
        ray_job = replace(job, settings=no_maps, gives_start=True)
        slices, record = run_stack(ray_job, stages[:-1], groups, comm, monitoring)
        rays = filled(slices.outline, dict(all_items(slices.planes, comm)))
        earlier[stages[0].name], rows = replace(rays, history={}, record=record), rays.history
        start = _without_planes(rays, list(map(int, record["failed_slices"])))
    monitor = SliceMonitor(slice_count(job.scan), 0, comm, monitoring)
    repeat_warnings(monitor.progress.images)

    def task_of(name: str) -> Task | None:
        if name != waves.name:
            return None
        initial = start_of(scan, waves, comm) if start is None else _continued(start)
        return Task(scan, waves.settings, comm, monitor, initial, None, waves.custom_prior)

    if waves.name not in monitor.progress.images:
        monitor.begin(waves.name)
        task = task_of(waves.name)
        assert task is not None
        image = methods.run(task)
        monitor.finish(replace(image, record=calibrations(scan) | image.record | {"stack": "volume"}))
    result = chain_result(earlier | {waves.name: monitor.progress.images[waves.name]})
    warn_of_poor_rays(result)
    result = FurtherMaps(job.settings, supply, comm).added(result, job.scan, task_of, monitor)
    history = as_columns(monitor.progress.history)
    if rows and history:
        history = {name: np.concatenate([rows[name], column]) for name, column in history.items()}
    return replace(result, history=history or rows)


def _self_calibrated(stack: Scan, comm: Comm) -> Scan:
    """The stack with its elements where the middle slice's fields show them to be. Collective."""
    from usct_mpi.signals.positions import self_calibrated

    middle = self_calibrated(one_slice(stack, slice_count(stack) // 2), comm)
    return replace(stack, transmitters=middle.transmitters, receivers=middle.receivers, record=middle.record)


def _without_planes(image: Image, z_indices: list[int]) -> Image:
    assert image.z is not None
    speed, z = np.delete(image.sound_speed, z_indices, 0), np.delete(image.z, z_indices)
    return Image(speed, image.x, image.y, z, water_speed=image.water_speed)


def _continued(image: Image) -> Image:
    """The image with its outer planes going on upward and downward, as a breast does toward the chest."""
    z = np.zeros(1) if image.z is None else image.z
    maps = {
        name: np.pad(values.reshape(len(z), len(image.y), -1), ((1, 1), (0, 0), (0, 0)), "edge")
        for name, values in image.maps.items()
    }
    return replace(image, z=np.r_[z[0] - _FAR, z, z[-1] + _FAR], **maps)
