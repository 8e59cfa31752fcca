"""`usct compare`."""

import json
import logging
import math
from dataclasses import asdict
from pathlib import Path

import click

from usct_mpi.cli.options import FILE, Quantity
from usct_mpi.cli.stored_image import read_stage, stage_option
from usct_mpi.core.errors import about
from usct_mpi.core.image import MAP_UNITS, failed_slices
from usct_mpi.core.metrics import compare
from usct_mpi.io.image_file import read_image

_log = logging.getLogger(__name__)


@click.command()
@click.argument("image", type=FILE)
@click.argument("reference", type=FILE)
@click.option("--radius", type=Quantity("length"), help="Score only within this distance of the z axis.")
@click.option("--z", type=Quantity("length", signed=True), help="Score only the plane at this height.")
@click.option(
    "--map",
    "name",
    type=click.Choice(["sound-speed", "attenuation", "density"]),
    default="sound-speed",
    show_default=True,
    help="The map to score.",
)
@stage_option
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
def command(
    image: Path,
    reference: Path,
    radius: float | None,
    z: float | None,
    name: str,
    stage: str | None,
    as_json: bool,
) -> None:
    """Print the RMSE, PSNR and SSIM of IMAGE against REFERENCE, on the reference's grid."""
    found, truth, name = read_stage(image, stage), read_image(reference), name.replace("-", "_")
    with about(f"{image} against {reference}"):
        scores = compare(found, truth, radius, z, name)
    if radius and radius > 10 * max(abs(axis).max() for axis in truth.axes[:2]):
        _log.warning(f"a --radius of {radius:g} m takes in all of {reference}; did you mean {radius:g}mm?")
    if failed := failed_slices(found):
        _log.warning(
            f"{image}: {len(failed)} of its slices failed, and are scored as the water that they hold"
        )
    if as_json:
        click.echo(
            json.dumps(
                {key: value if math.isfinite(value) else None for key, value in asdict(scores).items()}
            )
        )
        return
    digits, baseline = (3, "an image of zeros'") if name == "attenuation" else (2, "water's")
    error = f"{scores.rmse:.{digits}f} {MAP_UNITS[name]}"
    if scores.water_rmse:
        error += f", {scores.rmse / scores.water_rmse:.2f} of {baseline} {scores.water_rmse:.{digits}f}"
    click.echo(f"RMSE  {error}\nPSNR  {scores.psnr:.2f} dB\nSSIM  {scores.ssim:.3f}")
