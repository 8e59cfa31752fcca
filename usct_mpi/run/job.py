"""A reconstruction, checked and with everything settled that does not need a solver."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from usct_mpi.core.dictionary import Dictionary
from usct_mpi.core.errors import InputError, about
from usct_mpi.core.estimate_checks import GIVE_WATER_SPEED, check_time_zero, is_fan
from usct_mpi.core.geometry import offsets
from usct_mpi.core.image import Image
from usct_mpi.core.plane import flattened
from usct_mpi.core.plausibility import WIDEST_ARRAY, check_plausible
from usct_mpi.core.scan import Scan, distances, one_slice, recorded, slice_count
from usct_mpi.core.settings import Settings
from usct_mpi.core.water import estimate_system_delay, water_speed_from_times
from usct_mpi.io.dictionary_file import built_in_dictionary
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.memory import memory_per_rank
from usct_mpi.parallel.world import Comm
from usct_mpi.priors.public import Denoiser, Prior
from usct_mpi.run.chain import Stage, plan_chain

log = logging.getLogger(__name__)

# How much of a scan is looked at to check its units and to find the water's speed.
_SAMPLED_SLICES, _SAMPLED_TRANSMITTERS = 5, 128


@dataclass(frozen=True)
class Job:
    """`settings` are as the user gave them. `water` is a water shot.

    A job that `gives_start` is only the first part of another, whose waves start from its image.
    """

    scan: Scan
    settings: Settings
    initial: Image | None = None
    water: Scan | None = None
    dictionary: Dictionary | None = None
    custom_prior: Prior | Denoiser | None = None
    gives_start: bool = False

    def stages(self, comm: Comm) -> list[Stage]:
        """The chain, with the memory of a rank of `comm` settled. Collective."""
        memory = self.settings.memory or memory_per_rank(comm)
        settings = self.settings.model_copy(update={"memory": memory})
        return plan_chain(self.scan, settings, self.initial is not None, self.custom_prior)


def prepared(job: Job, comm: Comm) -> Job:
    """Refuse what cannot work, and find the water's speed if the scan does not state it. Collective."""
    scan = flattened(job.scan)
    _check_companions(job, scan, job.stages(comm))
    water_speed = None
    with together(comm):
        if comm.rank == 0:
            water_speed = _checked_water_speed(scan)
            _repeat_warnings_of_picking(scan)
    with together(comm):
        scan = _ready_to_pick(scan)
        with about("the water shot"):
            water = job.water and _ready_to_pick(flattened(job.water))
    dictionary = job.dictionary or (built_in_dictionary() if job.settings.prior == "dictionary" else None)
    scan = replace(scan, water_speed=comm.bcast(water_speed))
    return replace(job, scan=scan, water=water, dictionary=dictionary)


def _ready_to_pick(scan: Scan) -> Scan:
    """The scan with real traces. The modules that pick are imported only for a scan that has traces."""
    if scan.traces is None:
        return scan
    from usct_mpi.signals.baseband import with_real_traces

    return with_real_traces(scan)


def _repeat_warnings_of_picking(scan: Scan) -> None:
    """The warnings that a picked scan has stored also hold for its image."""
    if scan.traces is None:
        for text in recorded(scan.record, "calibration").get("warnings") or ():
            log.warning(text)


def _check_companions(job: Job, scan: Scan, stages: list[Stage]) -> None:
    if job.water is not None and scan.traces is None:
        raise InputError("holds no traces, so a water shot is of no use to it; leave --water out")
    if job.dictionary is not None and stages[-1].settings.prior != "dictionary":
        raise InputError("a dictionary is used by the dictionary prior alone; add --prior dictionary")
    if job.initial is not None and scan.slice_z is None and len(job.initial.axes) != scan.ndim:
        raise InputError(
            f"is {scan.ndim}D, but the initial image is {len(job.initial.axes)}D; give one that fits"
        )
    if (job.settings.extent or 0) > WIDEST_ARRAY:
        raise InputError(
            f"an extent of {job.settings.extent:g} m is wider than any array; "
            "a bare number is in metres, so write it as 120mm"
        )
    if job.settings.groups and job.settings.groups > slice_count(scan):
        raise InputError(
            f"has {slice_count(scan)} slices, too few for {job.settings.groups} groups; ask for fewer"
        )


def _checked_water_speed(scan: Scan) -> float | None:
    """Check a few slices, and return the median of their water's speeds; None if picking has to find it.

    The scan is refused only if all of those slices are, since a faulty slice need not cost the others.
    """
    speeds, delays, faults = [], [], []
    for index in _spread(slice_count(scan), _SAMPLED_SLICES):
        try:
            check_plausible(one_slice(scan, index))
            speeds.append(scan.water_speed or _water_speed(one_slice(scan, index)))
            delays.append(_system_delay(one_slice(scan, index)))
        except InputError as error:
            faults.append(error)
    if not speeds:
        raise faults[0]
    check_time_zero(float(np.median(delays)))
    if scan.water_speed or speeds[0] is None:
        return scan.water_speed
    speed = float(np.median(np.array(speeds)))
    log.info(f"The scan states no water speed; the pairs that cross only water give {speed:.2f} m/s.")
    return speed


def _water_speed(scan: Scan) -> float | None:
    if scan.travel_times is not None:
        return water_speed_from_times(scan.transmitters, scan.receivers, scan.travel_times[...])
    if scan.traces is not None:
        return None
    from usct_mpi.imaging.waves.recordings import water_speed_from_fields

    if scan.incident_fields is None and scan.beam == "point" and _fields_form_a_fan(scan):
        raise InputError(
            "the fields do not tell the water's speed, since even the outermost pairs may cross the object; "
            + GIVE_WATER_SPEED
        )
    return water_speed_from_fields(scan)


def _fields_form_a_fan(scan: Scan) -> bool:
    rows = _some_rows(scan)
    fields = scan.fields[0, rows]
    measured = np.isfinite(fields) & (fields != 0)
    return bool(measured.any()) and is_fan(offsets(scan.transmitters, scan.receivers)[rows][measured])


def _system_delay(scan: Scan) -> float:
    # A scan with no usable time is refused by its method, in better words.
    with suppress(InputError):
        if scan.travel_times is not None:
            rows = _some_rows(scan)
            return estimate_system_delay(
                distances(scan.transmitters[rows], scan.receivers), scan.travel_times[rows]
            )
    return 0.0


def _some_rows(scan: Scan) -> slice:
    return slice(None, None, -(-len(scan.transmitters) // _SAMPLED_TRANSMITTERS))


def _spread(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()
