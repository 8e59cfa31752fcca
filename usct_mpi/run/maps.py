"""Adding the maps that follow the sound speed to the result of a chain."""

import logging
from dataclasses import replace

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image, plane, sample
from usct_mpi.core.notices import kept_warnings
from usct_mpi.core.scan import Scan, one_slice
from usct_mpi.core.settings import Settings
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

    def added(self, result: Image, scan: Scan, monitor: SliceMonitor) -> Image:
        """The `result` with its maps. The `scan` is one slice, a 3D scan, or a stack that is one volume."""
        if not self._settings.reflectivity or scan.traces is None:
            return result
        if _FINISHED not in monitor.progress.images:
            monitor.begin(_FINISHED)
            with kept_warnings() as warnings:
                image = self._with_reflectivity(replace(result, stages={}, history={}), scan)
            monitor.finish(replace(image, record={"warnings": warnings}))
        finished = monitor.progress.images[_FINISHED]
        return replace(finished, record=result.record, stages=result.stages, history=result.history)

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
            log.warning(f"no reflectivity could be made: {error}")
            return image
