"""Working through all slices of a job on all ranks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError, UserCodeError
from usct_mpi.core.image import Image
from usct_mpi.core.settings import Settings
from usct_mpi.core.stopping import Stopped
from usct_mpi.core.volume import SpreadVolume
from usct_mpi.parallel.failure import Alarm, all_arrive
from usct_mpi.parallel.groups import Group, my_group
from usct_mpi.parallel.world import Comm
from usct_mpi.run.chain import Stage
from usct_mpi.run.job import Job
from usct_mpi.run.monitoring import Monitoring, SliceMonitor
from usct_mpi.run.slice_chain import SliceChain
from usct_mpi.run.stacking import stacked, z_indices

log = logging.getLogger(__name__)


@dataclass
class _Report:
    """What one group has to tell; the keys are the slices' indices in the image."""

    failures: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, list[str]] = field(default_factory=dict)
    stopped: bool = False
    fault: str = ""


def run_stack(
    job: Job, stages: list[Stage], groups: int, comm: Comm, monitoring: Monitoring
) -> tuple[SpreadVolume, dict[str, Any]]:
    """Reconstruct a stack in this many `groups` of ranks, and return its volume and record. Collective."""
    assert job.scan.slice_z is not None
    with my_group(comm, groups, len(job.scan.slice_z)) as group:
        images, failures = _run_slices(job, stages, comm, group, monitoring)
    return _joined(images, failures, job.scan.slice_z, stages[-1], comm)


def _run_slices(
    job: Job, stages: list[Stage], comm: Comm, group: Group, monitoring: Monitoring
) -> tuple[dict[int, Image], dict[int, str]]:
    """The images that this rank holds, by their index in the scan, and why any slice failed. Collective."""
    assert job.scan.slice_z is not None
    chain, z_index = SliceChain(job, stages, group.comm), z_indices(job.scan.slice_z)
    images, report, fault = {}, _Report(), None
    alarm = Alarm(comm)
    monitoring = replace(monitoring, alarm=alarm)
    monitoring.display.slices(len(group.slices))
    for turn, index in enumerate(group.slices):
        try:
            with _held_back(report.warnings.setdefault(z_index[index], []), show_notices=turn == 0):
                image = chain.run(index, SliceMonitor(index, z_index[index], group.comm, monitoring))
        except Stopped:
            report.stopped = True
            break
        except InputError as error:
            # If the group's other ranks have not failed too, this one cannot go on to the next slice.
            if not all_arrive(group.comm):
                raise
            if isinstance(error, UserCodeError):
                alarm.sound()
                fault, report.fault = error, str(error)
                break
            report.failures[z_index[index]] = str(error)
        else:
            # Every rank of the group has the image; they take turns to keep it.
            if turn % group.comm.size == group.comm.rank:
                images[index] = image
        monitoring.display.slice_done(z_index[index])
    alarm.free()
    reports = comm.allgather(report)
    if faults := [each.fault for each in reports if each.fault]:
        raise fault or UserCodeError(faults[0])
    return images, _announce(reports, len(z_index))


def _joined(
    images: dict[int, Image], failures: dict[int, str], heights: np.ndarray, stage: Stage, comm: Comm
) -> tuple[SpreadVolume, dict[str, Any]]:
    z_index = z_indices(heights)
    own = [(z_index[index], image.record, image.history) for index, image in images.items()]
    slices = sorted((item for share in comm.allgather(own) for item in share), key=lambda item: item[0])
    histories = [history for _, _, history in slices if history]
    history = {name: np.concatenate([rows[name] for rows in histories]) for name in (histories or [{}])[0]}
    records = {str(index): record for index, record, _ in slices}
    common = {
        name: value
        for name, value in slices[0][1].items()
        if name in Settings.model_fields and all(record.get(name) == value for record in records.values())
    }
    volume = stacked(images, heights, comm)
    record = {
        "settings": stage.settings.model_dump() | common,
        "slices": records,
        "failed_slices": {str(index): reason for index, reason in failures.items()},
    }
    return replace(volume, outline=replace(volume.outline, history=history)), record


def _announce(reports: list[_Report], count: int) -> dict[int, str]:
    if any(report.stopped for report in reports):
        raise Stopped
    failures = dict(sorted(item for report in reports for item in report.failures.items()))
    if len(failures) == count:
        raise InputError(failures[0])
    warnings = {index: texts for report in reports[::-1] for index, texts in report.warnings.items()}
    slices_by_text: dict[str, list[int]] = {}
    for index in sorted(warnings):
        for text in dict.fromkeys(warnings[index]):
            slices_by_text.setdefault(text, []).append(index)
    for text, indices in slices_by_text.items():
        log.warning(f"slice {', '.join(map(str, indices))}: {text}")
    for index, reason in failures.items():
        log.warning(f"slice {index} is unusable, and is left as water: {reason}")
    return failures


@contextmanager
def _held_back(warnings: list[str], show_notices: bool) -> Iterator[None]:
    """Collect a slice's warnings, since only the first rank prints. Notices would repeat for every slice."""
    package = logging.getLogger("usct_mpi")
    handlers, propagate = package.handlers, package.propagate

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno >= logging.WARNING:
                warnings.append(record.getMessage())
            elif show_notices:
                for handler in handlers:
                    if record.levelno >= handler.level:
                        handler.handle(record)

    package.handlers, package.propagate = [Collector()], False
    try:
        yield
    finally:
        package.handlers, package.propagate = handlers, propagate
