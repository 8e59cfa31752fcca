"""`usct measure`."""

import logging
from pathlib import Path
from typing import Any

import click

from usct_mpi.cli import measurement_table as table
from usct_mpi.cli.options import FILE, Quantity
from usct_mpi.cli.stored_image import stage_option
from usct_mpi.core.errors import InputError, about
from usct_mpi.core.measuring.defaults import GLAND_SPEED
from usct_mpi.core.measuring.measure import Measurements, measure
from usct_mpi.core.stages import select_stage
from usct_mpi.io.atomic import check_writable
from usct_mpi.io.image_file import read_image
from usct_mpi.io.mask_file import MASK_ENDINGS, read_mask, write_labels
from usct_mpi.io.printable import printable

_log = logging.getLogger(__name__)

_PICTURES = (".png", ".pdf", ".svg", ".jpg")


@click.command()
@click.argument("images", nargs=-1, required=True, type=FILE)
@click.option(
    "--z-range",
    type=Quantity("length", signed=True),
    nargs=2,
    metavar="LOW HIGH",
    help="Measure the breast only between these heights.  [default: those that the array covered]",
)
@click.option(
    "--gland-speed",
    type=Quantity("speed"),
    default=GLAND_SPEED,
    help=f"Faster tissue is gland, and slower tissue is fat.  [default: {GLAND_SPEED:g}m/s]",
)
@click.option(
    "--skin", type=Quantity("length", zero=True), help="The skin's thickness.  [default: from the image]"
)
@click.option(
    "--sphere", metavar="X,Y,Z,RADIUS", help="Also give each map's statistics in this sphere. In 2D, omit Z."
)
@click.option("--mask", type=FILE, help="Also give each map's statistics in this NIfTI or NumPy mask.")
@click.option(
    "--outline",
    type=FILE,
    help="Write the tissues' labels to this NIfTI or NumPy file, or draw them in this picture.",
)
@stage_option
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, with an entry for each image.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, with a row for each image.")
def command(images: tuple[Path, ...], as_json: bool, as_csv: bool, **flags: Any) -> None:
    """Measure the breast in each of IMAGES: its volume, share of gland, mean speed and mean attenuation.

    An image that cannot be measured does not stop the others, but the exit status is then 2.
    """
    if as_json and as_csv:
        raise InputError("give --json or --csv, but not both")
    if flags["outline"]:
        _check_outline(flags["outline"], images, flags["mask"])
    rows, faults = [], []
    for file in images:
        name = printable(str(file))
        try:
            with about(file):
                found = _measure_file(file, **flags)
        except InputError as error:
            faults.append((file, str(error)))
            rows.append({"file": name, "error": printable(str(error))})
            continue
        rows.append({"file": name} | table.row_of(found))
        if not (as_json or as_csv):
            click.echo(table.as_text(name, found))
        for text in found.warnings:
            _log.warning(f"{file}: {text}")
    if (as_json or as_csv) and len(faults) < len(images):
        click.echo(table.as_json(rows) if as_json else table.as_csv(rows))
    if faults:
        others = ", ".join(str(file) for file, _ in faults[1:])
        raise InputError(faults[0][1] + (f" (these failed too: {others})" if others else ""))


def _check_outline(path: Path, images: tuple[Path, ...], mask: Path | None) -> None:
    endings = (*MASK_ENDINGS, *_PICTURES)
    if len(images) > 1:
        raise InputError("--outline writes one file, so it takes one image at a time")
    if not path.name.lower().endswith(endings):
        raise InputError(f"{path}: names no format; end it with one of {', '.join(endings)}")
    check_writable(path, *images, mask)


def _measure_file(
    file: Path, stage: str | None, mask: Path | None, outline: Path | None, **settings: Any
) -> Measurements:
    image = select_stage(read_image(file), stage)
    found = measure(image, mask=read_mask(mask, image) if mask else None, **settings)
    if outline and outline.suffix.lower() in _PICTURES:
        from usct_mpi.io.pictures.images import draw_tissues

        draw_tissues(outline, image, found.labels, title=file.name)
    elif outline:
        write_labels(outline, image, found.labels)
    return found
