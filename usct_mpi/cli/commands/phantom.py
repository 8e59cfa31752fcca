"""`usct phantom`."""

from pathlib import Path

import click

from usct_mpi.cli.options import Count, Quantity, output_option
from usct_mpi.core.image import grid_of
from usct_mpi.io.atomic import check_writable
from usct_mpi.io.image_file import write_image
from usct_mpi.simulation.phantom import phantom


@click.command()
@output_option("image")
@click.option("--3d", "volume", is_flag=True, help="Make the whole breast, not one plane.")
@click.option(
    "--spacing", type=Quantity("length"), help="Distance between samples.  [default: 0.5mm, 1mm in 3D]"
)
@click.option(
    "--diameter",
    type=Quantity("length"),
    default="120mm",
    show_default=True,
    help="The breast's width at the chest.",
)
@click.option("--seed", type=Count(0), default=0, show_default=True, help="Each seed gives another breast.")
@click.option(
    "--water-speed",
    type=Quantity("speed"),
    default="1500m/s",
    show_default=True,
    help="Sound speed of the water.",
)
def command(
    output: Path, volume: bool, spacing: float | None, diameter: float, seed: int, water_speed: float
) -> None:
    """Make a breast with skin, fat, gland, ligaments and three lesions."""
    check_writable(output)
    image = phantom(
        3 if volume else 2, spacing=spacing, diameter=diameter, seed=seed, water_speed=water_speed
    )
    write_image(output, image)
    click.echo(f"Wrote {output}: {grid_of(image)}")
