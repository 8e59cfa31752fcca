"""`usct export`."""

import logging
from pathlib import Path

import click

from usct_mpi.cli.options import FILE, output_option
from usct_mpi.cli.stored_image import read_stage, stage_option
from usct_mpi.core.image import MAP_UNITS, failed_slices
from usct_mpi.io.atomic import check_writable
from usct_mpi.io.export import export_image, exported_files

_log = logging.getLogger(__name__)


@click.command()
@click.argument("image", type=FILE)
@output_option(".nii, .nii.gz, .dcm, .xdmf or .mat file", hdf5=False)
@click.option(
    "--map",
    "name",
    type=click.Choice([name.replace("_", "-") for name in MAP_UNITS]),
    help="Write only this map.  [default: the sound speed for NIfTI and DICOM, and all maps otherwise]",
)
@stage_option
def command(image: Path, output: Path, name: str | None, stage: str | None) -> None:
    """Write IMAGE as NIfTI or DICOM for 3D Slicer, XDMF for ParaView, or MAT."""
    files = exported_files(output)
    for file in files:
        check_writable(file, image)
    content = read_stage(image, stage)
    export_image(output, content, name and name.replace("-", "_"))
    if failed := failed_slices(content):
        _log.warning(
            f"slices {', '.join(map(str, failed))} failed and hold only water; {output} does not mark them"
        )
    click.echo(f"Wrote {' and '.join(map(str, files))}")
