"""`usct pick`."""

import logging
from pathlib import Path
from typing import Any

import click

from usct_mpi.cli.options import FILE, face_options, output_option
from usct_mpi.signals.pickers import PICKERS

_log = logging.getLogger(__name__)


@click.command()
@click.argument("scan", type=FILE)
@click.option("--water", type=FILE, help="A scan of water alone, to calibrate on.")
@output_option("scan")
@click.option(
    "--picker",
    type=click.Choice(PICKERS),
    default=PICKERS[0],
    show_default=True,
    help="How to find each arrival: by correlation with the pulse, by a threshold on the envelope, or by "
    "the Akaike information criterion.",
)
@click.option("--times-only", is_flag=True, help="Leave out the fields, which only the wave methods need.")
@face_options
def command(scan: Path, water: Path | None, output: Path, times_only: bool, **flags: Any) -> None:
    """Turn the traces of SCAN into calibrated travel times and fields."""
    from usct_mpi.parallel.world import world
    from usct_mpi.run.pick_file import pick_file

    pick_file(scan, water, output, world(), fields=not times_only, **flags)
    _log.info(f"Wrote {output}")
