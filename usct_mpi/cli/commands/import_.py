"""`usct import`: other people's files to a scan."""

import math
import shutil
from pathlib import Path
from typing import Any

import click
import numpy as np

from usct_mpi.cli.options import Quantity, face_options, output_option
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, measurements
from usct_mpi.core.units import format_size, unit_factor
from usct_mpi.core.water import water_speed_at
from usct_mpi.io.atomic import check_writable
from usct_mpi.io.foreign import Options, import_scan
from usct_mpi.io.foreign.sources import split_source
from usct_mpi.io.hdf5 import unreadable
from usct_mpi.io.scan_file import write_scan

_SOURCE = "FILE[:VAR]"
_MARKS = {"point": ".", "comma": ","}
_EXCLUSIVE = (
    ("water_speed", "water_temperature"),
    ("slice_spacing", "slice_z"),
    ("positions", "transmitters"),
)


class _Unit(Quantity):
    """A unit's name, or a quantity to count in."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        return unit_factor(str(value), self.name) or super().convert(value, param, ctx)


def _heights(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    length = Quantity("length", signed=True)
    return None if text is None else tuple(length.convert(part, param, ctx) for part in text.split(","))


def _axes(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(name.strip() for name in text.lower().split(","))


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@output_option("scan file")
@click.option(
    "--times", multiple=True, metavar=_SOURCE, help="Travel times: a matrix, a stack, a list or a shot."
)
@click.option("--traces", multiple=True, metavar=_SOURCE, help="Recorded signals, real or complex (IQ).")
@click.option("--positions", metavar=_SOURCE, help="Positions of elements that both transmit and receive.")
@click.option(
    "--transmitters", metavar=_SOURCE, help="Positions of the transmitters, if the receivers differ."
)
@click.option("--receivers", metavar=_SOURCE, help="Positions of the receivers. Goes with --transmitters.")
@click.option("--relative", is_flag=True, help="The times are delays: with the object, minus in water alone.")
@click.option(
    "--repeats",
    type=click.Choice(["median", "earliest", "last", "slices"]),
    help="What to do with a pair that is listed more than once.  [default: median, if its times agree]",
)
@click.option(
    "--sample-rate", type=Quantity("frequency"), help="Sample rate of the traces.  [default: from their file]"
)
@click.option(
    "--start-time",
    type=Quantity("time", signed=True),
    help="Time of the traces' first sample.  [default: from the file, or 0]",
)
@click.option(
    "--demodulation-frequency",
    type=Quantity("frequency", zero=True),
    help="The frequency by which complex traces were mixed down; 0 for analytic signals.  "
    "[default: from their file]",
)
@click.option(
    "--water-speed",
    type=Quantity("speed"),
    metavar="M/S",
    help="Sound speed of the water.  [default: from the data]",
)
@click.option(
    "--water-temperature",
    type=float,
    metavar="C",
    help="Take the speed of pure water at this temperature, in °C.",
)
@click.option("--slice-spacing", type=Quantity("length", signed=True), help="The step from slice to slice.")
@click.option("--slice-z", callback=_heights, metavar="Z,Z,...", help="The height of every slice.")
@face_options
@click.option(
    "--time-unit",
    type=_Unit("time"),
    metavar="UNIT",
    help="Unit of the times: s, ms, us, ns, or a sampling interval such as 80ns.",
)
@click.option(
    "--length-unit",
    type=_Unit("length"),
    metavar="UNIT",
    help="Unit of the positions: m, cm, mm, um, or a length such as 25.4mm.",
)
@click.option(
    "--axes",
    callback=_axes,
    metavar="A,B,...",
    help="The order of the data's axes, such as rx,tx or tx,rx,slice.",
)
@click.option(
    "--first-number",
    type=click.IntRange(0, 1),
    metavar="0|1",
    help="Whether the files count elements from 0 or from 1.",
)
@click.option("--decimal", type=click.Choice(list(_MARKS)), help="The decimal mark of text files.")
@click.option("--encoding", metavar="NAME", help="The code page of text files, such as cp1250.")
def command(
    files: tuple[str, ...], output: Path, times: tuple[str, ...], traces: tuple[str, ...], **flags: Any
) -> None:
    """Turn MAT, NumPy, HDF5, Excel, JSON or text files into a scan.

    Files in a known layout (see the manual) are given as they are. Give any others as --times or --traces,
    with --positions unless the same file holds them. :VAR names a variable, a sheet or columns in the file.
    Several files are the slices of a stack, or its shots. Units, order and numbering are inferred where the
    data settle them, and each inference is printed.
    """
    if not (files or times or traces):
        raise click.UsageError("Give FILEs in a published layout, or --times or --traces.")
    if times and traces:
        raise click.UsageError("Give --times or --traces, not both.")
    options = _options(flags)
    # A shell turns `--times slice*.csv` into one value and further arguments.
    sources = [*times, *traces, *files]
    inputs = filter(None, [*sources, options.positions, options.transmitters, options.receivers])
    check_writable(output, *(split_source(source)[0] for source in inputs))
    try:
        # Numbers that overflow are refused, or taken as not measured, and need no warning of NumPy's.
        with np.errstate(all="ignore"):
            scan = import_scan(sources, options, times=bool(times), traces=bool(traces))
            _check_room(output, scan)
            write_scan(output, scan)
    except MemoryError as error:
        raise InputError(f"{sources[0]}: {unreadable(error)}") from None
    click.echo(f"Wrote {output}: {repr(scan).strip('<>').removeprefix('Scan ')}")


def _options(flags: dict[str, Any]) -> Options:
    for names in _EXCLUSIVE:
        if all(flags[name] is not None for name in names):
            raise click.UsageError("Give --{} or --{}, not both.".format(*names).replace("_", "-"))
    if (flags["transmitters"] is None) != (flags["receivers"] is None):
        raise click.UsageError("Give both --transmitters and --receivers, or --positions alone.")
    if flags["slice_spacing"] == 0:
        raise click.UsageError("--slice-spacing must not be zero.")
    if (celsius := flags.pop("water_temperature")) is not None:
        flags["water_speed"] = water_speed_at(celsius)
    flags["decimal"] = _MARKS.get(flags["decimal"])
    return Options(**flags)


def _check_room(output: Path, scan: Scan) -> None:
    needed = sum(math.prod(values.shape) * values.dtype.itemsize for values in measurements(scan).values())
    free = shutil.disk_usage(output.resolve().parent).free
    if needed > free:
        raise InputError(
            f"{output}: needs {format_size(needed)}, and its disk has {format_size(free)} free; "
            "choose another place"
        )
