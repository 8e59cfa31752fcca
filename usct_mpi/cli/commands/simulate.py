"""`usct simulate`."""

import logging
from pathlib import Path
from typing import Any, get_args

import click
import numpy as np

from usct_mpi.cli.options import FILE, Count, Quantity, face_options, hdf5_name, output_option
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import BEAMS, Scan, measurements, stated_faces
from usct_mpi.core.settings import Eikonal
from usct_mpi.io.atomic import check_writable
from usct_mpi.io.hdf5 import is_ours
from usct_mpi.io.image_file import read_image
from usct_mpi.io.scan_file import open_scan, write_scan
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import world
from usct_mpi.simulation.geometry import ARRAYS

log = logging.getLogger(__name__)

_LENGTH, _SHARE = Quantity("length"), Quantity("share", zero=True)


@click.command("simulate")
@click.argument("image", type=FILE)
@output_option("scan")
@click.option(
    "--array",
    type=click.Choice(ARRAYS),
    help="The array's shape. On a 3D image, a ring steps along z and makes a stack.  [default: ring]",
)
@click.option(
    "--elements",
    type=Count(3),
    help="Elements in the ring, each row or the bowl.  [default: 128; 256 in a bowl]",
)
@click.option(
    "--radius", type=_LENGTH, help="The array's radius.  [default: 100mm, or more for a large object]"
)
@click.option("--rows", type=Count(2), help="Rows of a multi-row array.  [default: 8]")
@click.option(
    "--slices", type=Count(), help="Slices of a stack, spread over the image.  [default: one for each plane]"
)
@click.option(
    "--z", type=Quantity("length", signed=True), help="Scan only the plane of a 3D image at this height."
)
@click.option(
    "--geometry", metavar="FILE[:VAR]", help="Take the elements from a scan or a table of positions."
)
@click.option("--every", type=Count(), default=1, help="Use only every n-th element.")
@face_options
@click.option(
    "--noise",
    type=Quantity("time", zero=True),
    default=0.0,
    help="Standard deviation of the times' noise, such as 30ns.",
)
@click.option(
    "--uniform",
    is_flag=True,
    help="Make --noise and --field-noise uniform within ± their size, not Gaussian.",
)
@click.option(
    "--late", type=_SHARE, default=0.0, help="Share of picks that are 0.3 to 3 µs late, such as 3%."
)
@click.option(
    "--frequency",
    type=Quantity("frequency"),
    multiple=True,
    help="Also write fields at this frequency. May be repeated. With --traces it is the pulse's centre "
    "frequency, by default 500kHz, or 200kHz for waves in 3D.",
)
@click.option(
    "--field-noise",
    type=_SHARE,
    default=0.0,
    help="The fields' noise, as a share of the scattered field's RMS.",
)
@click.option(
    "--beam",
    type=click.Choice(BEAMS),
    default=BEAMS[0],
    help="The transmitters' field in water.  [default: point]",
)
@click.option(
    "--wave-model",
    type=click.Choice(["full", "march"]),
    default="full",
    help="The model for fields. march is far quicker, but leaves out wide angles.  [default: full]",
)
@click.option("--traces", is_flag=True, help="Write the traces of a pulse, in place of times and fields.")
@click.option(
    "--bandwidth",
    type=Quantity("share"),
    help="The pulse's bandwidth at half height, as a share of its centre frequency.  [default: 75%]",
)
@click.option(
    "--trace-noise",
    type=_SHARE,
    default=0.0,
    help="The traces' noise, as a share of the peak that opposite elements record in water.",
)
@click.option(
    "--element-spread",
    type=_SHARE,
    default=0.0,
    help="How much the elements' gains and delays differ in traces, such as 10%.",
)
@click.option("--water", type=FILE, help="Also write the traces of water alone to this file.")
@click.option("--times/--no-times", default=True, help="Whether to write travel times.  [default: on]")
@click.option(
    "--spacing", type=_LENGTH, help="Spacing of the solver's grid.  [default: from the image and wavelength]"
)
@click.option(
    "--eikonal",
    type=click.Choice(get_args(Eikonal)),
    default="sweep",
    help="Travel-time solver.  [default: sweep]",
)
@click.option(
    "--seed", type=Count(0), default=0, help="Seed of the noise and of the elements' spread.  [default: 0]"
)
def command(image: Path, output: Path, geometry: str | None, water: Path | None, **flags: Any) -> None:
    """Simulate a scan of IMAGE.

    The scan holds travel times, and fields at each --frequency. With --traces it holds raw traces instead.
    """
    from usct_mpi.simulation.simulate import simulate

    comm = world()
    with together(comm):
        inputs = image, geometry and _file_of(geometry)
        check_writable(output, *inputs)
        if water is not None:
            if water.resolve() == output.resolve():
                raise InputError(f"{water}: is named for both the scan and its water shot; give two files")
            check_writable(water, *inputs)
            hdf5_name(water)
        medium, array = read_image(image), None if geometry is None else _read_geometry(geometry)
    if water is not None and not flags["traces"]:
        raise InputError("a water shot is made of traces; add --traces, or leave out --water")
    for path in filter(None, (output, water)):
        scan = simulate(medium, geometry=array, comm=comm, water=path is water, **flags)
        scan.record["simulated"]["geometry"] = geometry
        with together(comm):
            if comm.rank == 0:
                write_scan(path, scan)
        shapes = (f"{name} {'×'.join(map(str, values.shape))}" for name, values in measurements(scan).items())
        log.info(f"Wrote {path}: {', '.join(shapes)}.")


def _file_of(source: str) -> Path:
    from usct_mpi.io.foreign.sources import split_source

    return split_source(source)[0]


def _read_geometry(source: str) -> Scan | np.ndarray:
    if Path(source).is_file() and is_ours(source):
        with open_scan(source) as scan:
            return Scan(scan.transmitters, scan.receivers, slice_z=scan.slice_z, **stated_faces(scan))
    from usct_mpi.io.foreign import read_positions

    return read_positions(source)
