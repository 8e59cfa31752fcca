"""A reconstruction from files to a file, which survives being stopped or killed."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from usct_mpi.core.errors import InputError, about
from usct_mpi.core.image import Image
from usct_mpi.core.notices import kept_warnings
from usct_mpi.core.settings import Settings
from usct_mpi.core.stopping import StopRequest
from usct_mpi.io.atomic import check_writable
from usct_mpi.io.checkpoint import Checkpoints, saved_identity
from usct_mpi.io.dictionary_file import read_dictionary
from usct_mpi.io.image_file import read_image
from usct_mpi.io.scan_file import open_scan
from usct_mpi.io.volume_file import write_volume
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm
from usct_mpi.run.identity import identity
from usct_mpi.run.job import Job, prepared
from usct_mpi.run.monitoring import Display, Monitoring
from usct_mpi.run.prior_file import load_prior
from usct_mpi.run.reconstruct import run_job

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class JobFiles:
    scan: Path
    initial: Path | None = None
    water: Path | None = None
    dictionary: Path | None = None
    prior_file: Path | None = None


@contextmanager
def open_job(files: JobFiles, settings: Settings, comm: Comm) -> Iterator[Job]:
    """The job, with its measurements left in their files. Collective."""
    with ExitStack() as stack:
        with together(comm):
            job = Job(
                stack.enter_context(open_scan(files.scan)),
                settings,
                read_image(files.initial) if files.initial else None,
                stack.enter_context(open_scan(files.water)) if files.water else None,
                read_dictionary(files.dictionary) if files.dictionary else None,
                load_prior(files.prior_file) if files.prior_file else None,
            )
        yield job


def reconstruct_file(
    files: JobFiles,
    settings: Settings,
    output: Path,
    comm: Comm,
    *,
    resume: bool,
    display: Display,
    stop: StopRequest,
) -> Image:
    """Write the image to `output`, and return it without its maps' values. Collective."""
    with together(comm):
        if comm.rank == 0:
            check_writable(output, files.scan, files.water, files.dictionary, files.prior_file)
    with open_job(files, settings, comm) as job:
        with about(files.scan), kept_warnings() as warnings:
            ready, inputs = prepared(job, comm), identity(job, comm)
        with together(comm), kept_warnings() as on_resuming:
            saved = saved_identity(output) if resume and comm.rank == 0 else None
            if files.prior_file:
                inputs["prior_file"] = _prior_checksum(files.prior_file, saved or {})
        if comm.bcast(saved is not None and "stack" not in saved) and settings.stack == "auto":
            # Release 0.1 inverted every stack slice by slice, and its finished slices must not be lost.
            ready = replace(ready, settings=settings.model_copy(update={"stack": "slices"}))
            del inputs["stack"]
        checkpoints = Checkpoints(output, inputs)
        with together(comm):
            if comm.rank == 0:
                checkpoints.begin(resume)
        try:
            with about(files.scan):
                monitoring = Monitoring(display, checkpoints, stop)
                volume = run_job(ready, inputs, comm, monitoring, warnings + on_resuming)
        except InputError:
            checkpoints.tidy()
            raise
    write_volume(output, volume, comm)
    if comm.rank == 0:
        checkpoints.discard()
    return volume.outline


def _prior_checksum(path: Path, saved: dict[str, Any]) -> str:
    """The file's SHA-256, with a warning if the `saved` checkpoint was made with another version of it."""
    checksum = hashlib.sha256(path.read_bytes()).hexdigest()
    if saved.get("prior_file", checksum) != checksum:
        _log.warning(
            f"{path} has changed since the checkpoint, whose iterations are kept; if the prior itself "
            "differs, remove the checkpoint and start afresh"
        )
    return checksum
