"""`usct reconstruct`."""

from typing import Any

import click

from usct_mpi.cli.job import JobCommand, JobRequest, job_options, load_job
from usct_mpi.core.stopping import STOPPED_STATUS, Stopped, StopRequest, stop_on_signals


class _StoppedEarly(click.ClickException):
    exit_code = STOPPED_STATUS


@click.command("reconstruct", cls=JobCommand)
@job_options
def command(**flags: Any) -> None:
    """Turn SCAN into a sound-speed image, on as many ranks as were started.

    A bare number is in SI units; 0.5mm, 350kHz and 2GB work too. PETSc options such as -ksp_monitor pass
    through. SIGTERM and SIGUSR1 save a checkpoint and end the run with status 75.
    """
    stop = stop_on_signals()
    try:
        _run(load_job(flags), stop)
    except Stopped:
        raise _StoppedEarly("stopped on request; run the same command with --resume to go on") from None


def _run(request: JobRequest, stop: StopRequest) -> None:
    # Imported only now: it takes a second, in which a signal must already be caught, and --help needs none.
    from usct_mpi.cli.progress import progress_display, summarise
    from usct_mpi.parallel.petsc import set_options
    from usct_mpi.parallel.world import world
    from usct_mpi.run.file_job import JobFiles, reconstruct_file

    assert request.output is not None
    comm = world()
    set_options(request.petsc)
    with progress_display(comm.rank == 0) as display:
        image = reconstruct_file(
            JobFiles(**request.paths),
            request.settings,
            request.output,
            comm,
            resume=request.resume,
            display=display,
            stop=stop,
        )
    summarise(image, request.output)
