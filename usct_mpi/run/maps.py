"""Adding the maps that follow the sound speed to the result of a chain."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from usct_mpi.core.errors import InputError, UserCodeError
from usct_mpi.core.image import Image, plane, sample
from usct_mpi.core.notices import kept_warnings
from usct_mpi.core.scan import Scan, one_slice
from usct_mpi.core.settings import Settings
from usct_mpi.imaging import methods
from usct_mpi.imaging.task import Task
from usct_mpi.parallel.failure import all_arrive
from usct_mpi.parallel.world import Comm
from usct_mpi.run.monitoring import SliceMonitor
from usct_mpi.run.supply import Supply

log = logging.getLogger(__name__)

# The name under which a checkpoint holds the finished maps, beside the images of the stages.
_FINISHED = "maps"


class FurtherMaps:
    """The maps that the `settings` ask for. Collective."""

    def __init__(self, settings: Settings, supply: Supply, comm: Comm) -> None:
        self._settings, self._supply, self._comm = settings, supply, comm

    def added(
        self, result: Image, scan: Scan, task_of: Callable[[str], Task | None], monitor: SliceMonitor
    ) -> Image:
        """The `result` with its maps. The `scan` is one slice, a 3D scan, or a stack that is one volume.

        `task_of` gives the task that the stage of this name was run on, if it was one task.
        """
        echoes = self._settings.reflectivity and scan.traces is not None
        if not (echoes or self._settings.uncertainty):
            return result
        if _FINISHED not in monitor.progress.images:
            image = replace(result, stages={}, history={})
            with kept_warnings() as warnings:
                from_half = self._from_half(image, task_of, monitor) if self._settings.uncertainty else None
                monitor.begin(_FINISHED)
                if echoes:
                    image = self._with_reflectivity(image, scan)
            if self._settings.uncertainty:
                from usct_mpi.imaging.maps.uncertainty import uncertainty

                image = replace(image, uncertainty=uncertainty(image, from_half, scan))
            monitor.finish(replace(image, record={"warnings": warnings}))
        finished = monitor.progress.images[_FINISHED]
        return replace(finished, record=result.record, stages=result.stages, history=result.history)

    def _from_half(
        self, image: Image, task_of: Callable[[str], Task | None], monitor: SliceMonitor
    ) -> Image | None:
        """The stage that made the `image`, run again on half of the transmitters."""
        from usct_mpi.imaging.maps.uncertainty import half_of, is_from_waves

        stage, progress = "waves" if is_from_waves(image) else "rays", monitor.progress
        name = f"half-{stage}"
        try:
            if name not in progress.images:
                if (task := task_of(stage)) is None:
                    raise InputError(f"the {stage} were made slice by slice; add --stack slices")
                log.info(f"For the uncertainty, the {stage} run again on half of the transmitters.")
                monitor.begin(name)
                with _silenced():
                    half = methods.run(replace(task, scan=half_of(task.scan)))
                monitor.finish(Image(half.sound_speed, *half.axes, water_speed=half.water_speed))
        except InputError as error:
            if isinstance(error, UserCodeError) or not all_arrive(self._comm):
                raise
            log.warning(
                f"the uncertainty leaves out noise, as half of the transmitters gave no image: {error}"
            )
        # The history is that of the result.
        progress.history[:] = [row for row in progress.history if row["stage"] != name]
        return progress.images.get(name)

    def _with_reflectivity(self, image: Image, scan: Scan) -> Image:
        if scan.slice_z is None:
            return self._from_echoes(image, scan, may_refine=self._settings.spacing is None)
        order, planes = np.argsort(scan.slice_z), []
        for index in order.tolist():
            found = self._from_echoes(
                plane(image, scan.slice_z[index]), one_slice(scan, index), may_refine=False
            )
            planes.append(found.maps.get("reflectivity", np.zeros(found.sound_speed.shape)))
        # The outer slices stand for half a step beyond them, as the inner ones do.
        z = scan.slice_z[order]
        z = np.r_[1.5 * z[0] - 0.5 * z[1], z, 1.5 * z[-1] - 0.5 * z[-2]]
        values = np.stack([planes[0], *planes, planes[-1]])
        slices = Image(np.ones(values.shape), image.x, image.y, z, reflectivity=values)
        return replace(image, reflectivity=sample(slices, image.axes, "reflectivity").astype(np.float32))

    def _from_echoes(self, image: Image, scan: Scan, *, may_refine: bool) -> Image:
        """Traces that cannot be picked, beside times or fields that could be inverted, cost only this map."""
        from usct_mpi.imaging.maps.reflectivity import with_reflectivity

        try:
            picks = self._supply.picks(scan, self._settings, quietly=True)
            return with_reflectivity(image, picks, self._comm, may_refine=may_refine)
        except InputError as error:
            if not all_arrive(self._comm):
                raise
            log.warning(f"no reflectivity could be made: {error}")
            return image


@contextmanager
def _silenced() -> Iterator[None]:
    """What is said of half of the data does not hold for the result."""
    package = logging.getLogger("usct_mpi")
    level = package.level
    package.setLevel(logging.ERROR)
    try:
        yield
    finally:
        package.setLevel(level)
