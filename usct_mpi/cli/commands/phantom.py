"""`usct phantom`."""

from pathlib import Path

import click
import psutil

from usct_mpi.cli.options import Quantity, output_option
from usct_mpi.core.errors import InputError
from usct_mpi.core.units import format_size
from usct_mpi.io.atomic import check_writable
from usct_mpi.io.image_file import write_image
from usct_mpi.simulation.phantom import breast, breast_grid, bytes_to_make

# Wide enough for any coupling liquid, and no match for a temperature or a speed in mm/µs.
_WATER_SPEEDS = (500.0, 3000.0)


@click.command()
@output_option("image")
@click.option("--3d", "volume", is_flag=True, help="The whole breast, not one plane.")
@click.option(
    "--spacing", type=Quantity("length"), help="Distance between samples.  [default: 0.5mm, 1mm in 3D]"
)
@click.option(
    "--diameter", type=Quantity("length"), default="120mm", show_default=True, help="Width at the chest."
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Each gives another breast."
)
@click.option(
    "--water-speed", type=Quantity("speed"), default=1500.0, show_default=True, help="Around the breast."
)
def command(
    output: Path, volume: bool, spacing: float | None, diameter: float, seed: int, water_speed: float
) -> None:
    """Make a breast with skin, fat, gland, ligaments and three lesions."""
    check_writable(output)
    if not _WATER_SPEEDS[0] <= water_speed <= _WATER_SPEEDS[1]:
        raise InputError(f"--water-speed is {water_speed:g} m/s, which no bath has; give it as in 1500")
    ndim, spacing = (3, spacing or 1e-3) if volume else (2, spacing or 0.5e-3)
    if spacing > diameter / 4:
        raise InputError(
            f"a spacing of {spacing:g} m is too coarse for a width of {diameter:g} m; add a unit, as in 0.5mm"
        )
    grid = breast_grid(ndim, spacing, diameter)
    if bytes_to_make(grid) > psutil.virtual_memory().available:
        raise InputError(
            f"a phantom of {grid} needs about {format_size(bytes_to_make(grid))}, more memory than is free; "
            "give a larger --spacing or a smaller --diameter; a bare number is in metres"
        )
    write_image(output, breast(ndim, spacing, seed, diameter, water_speed))
    click.echo(f"Wrote {output}: {grid}")
