"""`usct submit`."""

import logging
import math
import os
import re
import shutil
import sys
from pathlib import Path
from typing import Any

import click

from usct_mpi.cli.commands import reconstruct
from usct_mpi.cli.job import JobCommand, JobRequest, flag_words, job_options, load_job, petsc_words
from usct_mpi.cli.options import Count
from usct_mpi.core.errors import InputError, about
from usct_mpi.io.atomic import check_writable, replacing
from usct_mpi.io.batch_script import LAUNCHERS, BatchJob, parse_time_limit
from usct_mpi.io.slurm import chosen_srun_plugin, submit
from usct_mpi.parallel.launch import launched_rank

log = logging.getLogger(__name__)


@click.command("submit", cls=JobCommand)
@click.option(
    "-n", "--ranks", type=Count(), required=True, help="Number of ranks. `usct plan` recommends one."
)
@click.option(
    "--time", default="1:00:00", show_default=True, metavar="[D-]H:MM:SS", help="Time limit of each run."
)
@click.option("--partition", metavar="NAME", help="The SLURM partition.  [default: the cluster's]")
@click.option("--account", metavar="NAME", help="The SLURM account to charge.  [default: yours]")
@click.option("--name", metavar="NAME", help="The job's name.  [default: the output's name]")
@click.option(
    "--launcher",
    type=click.Choice(list(LAUNCHERS)),
    default="mpirun",
    show_default=True,
    help="The program that starts the ranks.",
)
@click.option(
    "--sbatch",
    multiple=True,
    metavar="OPTION",
    help="Any other option of sbatch, as in --sbatch=--nodes=4. May be repeated.",
)
@click.option("--dry-run", is_flag=True, help="Print the batch script; write and submit nothing.")
@job_options
def command(
    ranks: int,
    time: str,
    partition: str | None,
    account: str | None,
    name: str | None,
    launcher: str,
    sbatch: tuple[str, ...],
    dry_run: bool,
    **flags: Any,
) -> None:
    """Reconstruct SCAN in a SLURM job, which requeues itself at its time limit and resumes.

    Takes every flag of `usct reconstruct`, and checks the job first. With -o image.h5, the batch script is
    kept as image.h5.sbatch, and the log as image.h5.log.
    """
    if launched_rank() > 0 and not dry_run:
        log.warning(f"launched process {launched_rank()} submits nothing, so that no job is queued twice")
        return
    if flags["resume"] is False:
        raise InputError("a batch job always resumes; leave out --no-resume, and remove any checkpoint")
    request = load_job(flags)
    assert request.output is not None
    from usct_mpi.parallel.world import usual_srun_plugin

    output = request.output.absolute()
    script = Path(f"{output}.sbatch")
    job = BatchJob(
        name=name or output.stem,
        command=[sys.executable, "-m", "usct_mpi", "reconstruct", *_arguments(request, output)],
        folder=Path.cwd(),
        log=Path(f"{output}.log"),
        ranks=ranks,
        seconds=parse_time_limit(time),
        launcher=launcher,
        srun_plugin=(launcher == "srun" and chosen_srun_plugin()) or usual_srun_plugin(),
        options=_sbatch_options(partition, account, request.settings.memory, sbatch),
    )
    text = os.fsencode(job.script())
    _check(request, output, script, job.log)
    _check_checkpoint(request, output)
    if dry_run:
        click.echo(text, nl=False)
        return
    if launcher == "mpirun" and not shutil.which("mpirun"):
        raise InputError("mpirun is not on PATH; load your MPI's module, or give --launcher srun")
    with replacing(script) as draft:
        draft.write_bytes(text)
    log.info(f"Submitted job {submit(script)}: {script}")
    log.info(f"Its log will be {job.log}")


def _arguments(request: JobRequest, output: Path) -> list[str]:
    """The job spelled out in flags, so that editing its file does not change a job that is waiting."""
    paths = {name: path.absolute() for name, path in request.paths.items()}
    arguments = [str(paths.pop("scan")), f"--output={output}", "--resume"]
    for name, value in (paths | request.settings.model_dump(exclude_defaults=True)).items():
        arguments.append("=".join(flag_words(name, value)))
    arguments += petsc_words(request.petsc)
    # A job file may hold PETSc options that the command line cannot.
    reconstruct.command.make_context("usct reconstruct", arguments)
    return arguments


def _sbatch_options(
    partition: str | None, account: str | None, memory: float | None, others: tuple[str, ...]
) -> list[str]:
    from usct_mpi.parallel.memory import USABLE_SHARE

    named = {"partition": partition, "account": account}
    given = dict(option.partition("=")[::2] for option in others)
    # sbatch refuses a job that asks for memory in two ways.
    if memory and not {"--mem", "--mem-per-cpu", "--mem-per-gpu"} & given.keys():
        cpus = int(count) if re.fullmatch(r"[1-9]\d*", count := given.get("--cpus-per-task", "")) else 1
        # A rank plans to fill its `memory`, and SLURM kills it at the first byte beyond the request.
        named["mem-per-cpu"] = f"{math.ceil(memory / USABLE_SHARE / cpus / 2**20)}M"
    return [*(f"--{name}={value}" for name, value in named.items() if value), *others]


def _check(request: JobRequest, *outputs: Path) -> None:
    """Refuse now what would otherwise fail after the wait in the queue."""
    from usct_mpi.parallel.world import ALONE
    from usct_mpi.run.file_job import JobFiles, open_job
    from usct_mpi.run.job import prepared

    files = JobFiles(**request.paths)
    for path in outputs:
        check_writable(path, files.scan, files.water, files.dictionary, files.prior_file)
    # The job will give its own notices, and here they would land in a script that is being printed.
    logging.disable(logging.INFO)
    try:
        with open_job(files, request.settings, ALONE) as job, about(files.scan):
            prepared(job, ALONE)
    finally:
        logging.disable(logging.NOTSET)


def _check_checkpoint(request: JobRequest, output: Path) -> None:
    """The job resumes, and would refuse a checkpoint of other settings only when it starts."""
    from usct_mpi.io.checkpoint import saved_identity

    saved, settings = saved_identity(output) or {}, request.settings.model_dump()
    if changed := [name for name, value in settings.items() if saved.get(name, value) != value]:
        raise InputError(
            f"{output}.checkpoint: is a checkpoint of other settings ({', '.join(changed)}); "
            "give the same as before, or remove it to start afresh"
        )
