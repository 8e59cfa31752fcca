"""`usct demo`."""

import logging
from pathlib import Path

import click

from usct_mpi.cli.options import FILE

log = logging.getLogger(__name__)


@click.command("demo")
@click.option(
    "-o", "--output", type=FILE, default="usct-demo", show_default=True, help="The folder to write to."
)
@click.option(
    "--traces",
    is_flag=True,
    help="Start from raw traces, add reflectivity and uncertainty, and write the HTML viewer.",
)
def command(output: Path, traces: bool) -> None:
    """Simulate a noisy scan of a built-in breast phantom, reconstruct it by rays and waves, and draw it."""
    from usct_mpi.cli.progress import progress_display
    from usct_mpi.parallel.world import world
    from usct_mpi.run.demo import run_demo

    comm = world()
    with progress_display(comm.rank == 0) as display:
        scores, picture = run_demo(output, comm, display, traces=traces)
    log.info(f"Error: {scores.rmse:.1f} m/s RMS, against {scores.water_rmse:.1f} m/s for water alone.")
    log.info(f"{'Open in a browser' if traces else 'Picture'}: {picture.resolve()}")
