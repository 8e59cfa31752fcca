"""`usct plan`."""

import math
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from usct_mpi.cli.job import JobCommand, JobRequest, flag_words, job_options, load_job, petsc_words
from usct_mpi.cli.options import Count
from usct_mpi.core.errors import about
from usct_mpi.core.units import format_duration, format_size

if TYPE_CHECKING:
    from usct_mpi.run.planning.plan import Plan, Prediction

_ROW = "{:>6}  {:>14}  {:>9}  {:>13}  {:>10}  {}"
_ROWS_PAST_RECOMMENDED = 2
# The prediction may be out by a factor of 2, and under a short limit a job would mostly start and stop.
_TIME_MARGIN, _FEWEST_MINUTES = 2, 10


@click.command("plan", cls=JobCommand)
@click.option(
    "-n", "--ranks", type=Count(), help="Plan for this many ranks.  [default: the recommended number]"
)
@job_options
def command(ranks: int | None, **flags: Any) -> None:
    """Predict the time, the memory and the useful number of ranks for reconstructing SCAN.

    Takes every flag of `usct reconstruct`, and writes nothing. It times the kernels for a few seconds, so
    run it on a node like those that will do the job.
    """
    request = load_job(flags, needs_output=False)

    from usct_mpi.parallel.world import ALONE
    from usct_mpi.run.file_job import JobFiles, open_job
    from usct_mpi.run.job import prepared
    from usct_mpi.run.planning.plan import plan_job

    files = JobFiles(**request.paths)
    with open_job(files, request.settings, ALONE) as job, about(files.scan):
        plan = plan_job(prepared(job, ALONE))
        best = plan.recommended()
    chosen = plan.on(ranks) if ranks else best
    each = f"Each of {plan.slices} slices" if plan.slices > 1 else "The job"
    volume = f" Then, as one volume: {plan.volume}." if plan.volume else ""
    click.echo(f"{each}: {', then '.join(map(str, plan.stages))}.{volume}\n")
    click.echo(_table(plan, best, chosen))
    click.echo(f"\nRecommended: {_summary(best)}.")
    if chosen != best:
        click.echo(f"As asked: {_summary(chosen)}.")
    if chosen.fits:
        click.echo(f"  {shlex.join(_submit_line(request, flags, chosen))}")


def _table(plan: "Plan", best: "Prediction", chosen: "Prediction") -> str:
    choices = plan.choices()
    shown = {*choices[: choices.index(best) + 1 + _ROWS_PAST_RECOMMENDED], chosen}
    lines = [_ROW.format("ranks", "groups × ranks", "time", "memory a rank", "efficiency", "")]
    for row in sorted(shown, key=lambda row: row.ranks):
        size, spare = divmod(row.ranks, row.groups)
        split = f"{row.groups} × {size}" + (f"–{size + 1}" if spare else "")
        notes = {
            "recommended": row == best,
            "does not fit": not row.fits,
            "matrix-free": row.fits and row.retraces_rays,
        }
        figures = format_duration(row.seconds), format_size(row.memory), f"{plan.efficiency(row):.0%}"
        lines.append(_ROW.format(row.ranks, split, *figures, ", ".join(filter(notes.get, notes))))
    return "\n".join(line.rstrip() for line in lines)


def _summary(row: "Prediction") -> str:
    ranks = "1 rank" if row.ranks == 1 else f"{row.ranks} ranks"
    if not row.fits:
        return f"{ranks} would need {format_size(row.memory)} each, and have {format_size(row.allowed)}"
    return f"{ranks}, about {format_duration(row.seconds)} and {format_size(row.memory)} a rank"


def _submit_line(request: JobRequest, flags: Mapping[str, Any], row: "Prediction") -> list[str]:
    """The user's own flags, with what `usct submit` needs besides."""
    words = ["usct", "submit", *([str(flags["scan"])] if flags["scan"] else [])]
    for name, value in flags.items():
        if value is not None and name not in ("scan", "petsc", "resume"):
            words += flag_words(name, value)
    words += petsc_words(flags["petsc"])
    if request.output is None:
        words += ["--output", f"{request.paths['scan'].stem}-image.h5"]
    hours, minutes = divmod(max(math.ceil(_TIME_MARGIN * row.seconds / 60), _FEWEST_MINUTES), 60)
    return [*words, "--ranks", str(row.ranks), "--time", f"{hours}:{minutes:02}:00"]
