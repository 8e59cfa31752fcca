"""From a scan to an image, on all ranks."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from usct_mpi.core.arguments import check_type
from usct_mpi.core.dictionary import Dictionary
from usct_mpi.core.errors import UserCodeError
from usct_mpi.core.grid import cell_edges
from usct_mpi.core.image import Image
from usct_mpi.core.notices import kept_warnings
from usct_mpi.core.scan import Scan, elements, slice_count
from usct_mpi.core.settings import Settings
from usct_mpi.core.volume import SpreadVolume, filled
from usct_mpi.io.atomic import PathLike
from usct_mpi.io.dictionary_file import read_dictionary
from usct_mpi.parallel.failure import aborting_if_alone, together
from usct_mpi.parallel.groups import group_count, my_group
from usct_mpi.parallel.memory import peak_memory
from usct_mpi.parallel.world import Comm, all_items, world
from usct_mpi.run.callback import Callback
from usct_mpi.run.chain import Stage
from usct_mpi.run.identity import identity, versions
from usct_mpi.run.job import Job, prepared
from usct_mpi.run.monitoring import Display, Monitoring, SliceMonitor
from usct_mpi.run.prior_file import checked_prior
from usct_mpi.run.slice_chain import SliceChain, check_rays_suffice
from usct_mpi.run.slices import run_stack
from usct_mpi.run.stack_volume import is_one_volume, run_as_volume
from usct_mpi.run.stacking import spread
from usct_mpi.run.supply import Supply

log = logging.getLogger(__name__)


def reconstruct(
    scan: Scan,
    *,
    comm: Comm | None = None,
    initial: Image | None = None,
    water: Scan | None = None,
    dictionary: Dictionary | PathLike | None = None,
    callback: Callable[..., None] | None = None,
    **settings: Any,
) -> Image:
    """Reconstruct a slice, a stack of slices or a 3D scan. Every rank of `comm` calls it, and gets the image.

    It minimises misfit(c) + weight · R(c) over the sound speed c, where the misfit compares the scan's travel
    times or fields with those that c predicts, and R is the prior. By default it picks any traces, runs bent
    rays, and then waves from the ray image, as far as the scan's content allows.

    Args:
        scan: The measurements, in SI units.
        comm: An mpi4py communicator; all ranks by default.
        initial: The image to start from.
        water: A water shot, for a scan of traces.
        dictionary: One from `usct learn`, or its file, for `prior="dictionary"`.
        callback: `callback(stage, iteration, image)` is called after each iteration, on the ranks that made
            it. If it has a fourth parameter, `misfit`, that gets the RMS residual: in seconds for the stage
            "rays", and as a share of the measured field for "waves".
        **settings: Those of a job file, such as `method="gauss-newton"`, `prior="tv"` and `spacing="0.5mm"`.
            A bare number is in SI units. `prior` may also be a `Prior` or a `Denoiser`, for the last stage.

    Returns:
        The image, in m/s, with the settings that were used in its `record`.

    Raises:
        InputError: On all ranks, for bad input, and for a fault in a prior or a callback on any of them.
            The rank on which a callback raised gets that exception itself.

    Example:
        >>> import usct_mpi
        >>> scan = usct_mpi.simulate(usct_mpi.phantom(spacing=2e-3), elements=32, noise=20e-9)
        >>> misfits = []
        >>> def note(stage, iteration, image, misfit):
        ...     misfits.append(misfit)
        >>> image = usct_mpi.reconstruct(scan, callback=note)
        >>> image.record["chain"], misfits[-1] < misfits[0]
        (['gauss-newton with tv'], True)
    """
    comm = world(comm)
    with aborting_if_alone(comm):
        with together(comm):
            custom_prior = (
                None if isinstance(settings.get("prior", ""), str) else checked_prior(settings.pop("prior"))
            )
            if dictionary is not None and not isinstance(dictionary, Dictionary):
                dictionary = read_dictionary(dictionary)
            check_type("scan", scan, Scan)
            check_type("initial", initial, Image, optional=True)
            check_type("water", water, Scan, optional=True)
            job = Job(scan, Settings.checked(settings), initial, water, dictionary, custom_prior)
            display = Callback(callback)
        # A callback that only some ranks give still needs all to gather the image.
        monitoring = Monitoring(display if comm.allreduce(callback is not None) else Display())
        try:
            with kept_warnings() as warnings:
                ready = prepared(job, comm)
            volume = run_job(ready, identity(job, comm), comm, monitoring, warnings)
        except UserCodeError as error:
            raise display.raised or error from (display.raised or error).__cause__
        return filled(volume.outline, dict(all_items(volume.planes, comm)))


def run_job(
    job: Job, inputs: dict[str, Any], comm: Comm, monitoring: Monitoring, warned: Sequence[str] = ()
) -> SpreadVolume:
    """Run a prepared job, whose `identity` is `inputs` and whose preparation has `warned`. Collective."""
    start, stages, slices = time.perf_counter(), job.stages(comm), slice_count(job.scan)
    groups = min(job.settings.groups or group_count(slices, comm.size), comm.size)
    log.info(_intention(stages, slices, comm.size, groups))
    # Ranks are the parallelism; threads of BLAS would only fight them.
    with threadpool_limits(1), kept_warnings() as warnings:
        volume, record = _run_stages(job, stages, groups, comm, monitoring)
    record["settings"]["groups"] = groups
    record |= {
        "scan_checksum": inputs["scan"],
        "inputs": {name: inputs[name] for name in ("water", "initial", "dictionary") if inputs[name]},
        "array_z": _array_z(job.scan),
        "chain": [str(stage) for stage in stages],
        "warnings": list(dict.fromkeys(chain.from_iterable(comm.allgather([*warned, *warnings])))),
        "versions": versions(),
        "ranks": comm.size,
        "seconds": comm.bcast(time.perf_counter() - start),
        "peak_memory": max(comm.allgather(peak_memory())),
    }
    return replace(volume, outline=replace(volume.outline, record=record))


def _run_stages(
    job: Job, stages: list[Stage], groups: int, comm: Comm, monitoring: Monitoring
) -> tuple[SpreadVolume, dict[str, Any]]:
    supply = Supply(job.water, comm)
    if is_one_volume(job, stages, supply):
        job = replace(job, scan=supply.picked_stack(job.scan, job.settings))
        if job.scan.fields is None:
            check_rays_suffice(job, stages)
            return run_stack(job, stages[:-1], groups, comm, monitoring)
        image = run_as_volume(job, stages, supply, groups, comm, monitoring)
    elif job.scan.slice_z is not None:
        return run_stack(job, stages, groups, comm, monitoring)
    else:
        with my_group(comm, groups, 1) as group:
            image = SliceChain(job, stages, group.comm).run(0, SliceMonitor(0, 0, group.comm, monitoring))
    return spread(image, comm), _single_record(image, stages[-1])


def _array_z(scan: Scan) -> list[float] | None:
    """The lowest and highest z that the array covers, beyond which an image fades to water."""
    if scan.slice_z is not None:
        return cell_edges(np.sort(scan.slice_z), 1e-3)[[0, -1]].tolist()
    return None if scan.ndim == 2 else np.sort(elements(scan)[:, 2])[[0, -1]].tolist()


def _intention(stages: list[Stage], slices: int, ranks: int, groups: int) -> str:
    what = f" on {slices} slices" if slices > 1 else ""
    where = "1 rank" if ranks == 1 else f"{ranks} ranks" + (f" in {groups} groups" if groups > 1 else "")
    return f"Running {', then '.join(map(str, stages))}{what}, with {where}."


def _single_record(image: Image, stage: Stage) -> dict[str, Any]:
    """A method's record holds the settings that it chose, beside whatever else it found."""
    chosen = {name: value for name, value in image.record.items() if name in Settings.model_fields}
    found = {name: value for name, value in image.record.items() if name not in chosen}
    return {"settings": stage.settings.model_dump() | chosen, **found}
