"""`usct show`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from usct_mpi.cli.options import FILE, Quantity, output_option
from usct_mpi.cli.stored_image import stage_option, warn_of_doubts
from usct_mpi.core.errors import InputError, about
from usct_mpi.core.image import MAP_UNITS
from usct_mpi.core.stages import select_stage
from usct_mpi.io.atomic import check_writable
from usct_mpi.io.dictionary_file import read_dictionary
from usct_mpi.io.hdf5 import file_kind
from usct_mpi.io.image_file import read_image
from usct_mpi.io.pictures import atoms, images, scans
from usct_mpi.io.pictures.canvas import FORMATS
from usct_mpi.io.scan_file import open_scan
from usct_mpi.io.viewer import page

_MAPS = tuple(name.replace("_", "-") for name in MAP_UNITS)
_VIEWS = {
    "image": (*_MAPS, "slices", "stages", "convergence"),
    "scan": tuple(scans.VIEWS),
}
_FLAGS = {
    "image": ("reference", "stage", "x", "y", "z", "range"),
    "scan": ("slice", "transmitter", "frequency", "picks"),
}
# The view of a scan that each flag is about.
_FLAG_VIEWS = {"transmitter": "traces", "picks": "traces", "frequency": "fields"}


@click.command()
@click.argument("file", type=FILE)
@output_option("PNG, PDF, SVG, JPG or HTML file", required=False, hdf5=False)
@click.option(
    "--view",
    type=click.Choice([view for views in _VIEWS.values() for view in views]),
    metavar="VIEW",
    help="What to draw. " + " ".join(f"For {kind}s: {', '.join(views)}." for kind, views in _VIEWS.items()),
)
@click.option("--reference", type=FILE, help="An image to draw beside this one, with the difference.")
@stage_option
@click.option("--x", type=Quantity("length", signed=True), help="In a volume, show the y-z plane at this x.")
@click.option("--y", type=Quantity("length", signed=True), help="In a volume, show the x-z plane at this y.")
@click.option("--z", type=Quantity("length", signed=True), help="In a volume, show the x-y plane at this z.")
@click.option(
    "--range",
    type=float,
    nargs=2,
    metavar="LOW HIGH",
    help="The ends of the colour scale, in the map's unit.",
)
@click.option("--slice", type=int, help="The slice of a stacked scan, from 0.  [default: the middle one]")
@click.option("--transmitter", type=int, help="The transmitter whose traces are drawn, from 0.  [default: 0]")
@click.option(
    "--frequency", type=Quantity("frequency"), help="Draw the fields that are nearest to this frequency."
)
@click.option("--picks", type=FILE, help="Draw this scan's travel times over the traces.")
def command(file: Path, output: Path | None, view: str | None, **flags: Any) -> None:
    """Draw FILE, which is an image, a scan or a dictionary. The picture goes beside it, or to -o.

    With -o NAME.html it writes an interactive viewer of an image: one file, which needs no server and no
    network, with every map and stage. --view, --stage, --x, --y, --z and --range say how it opens.
    """
    kind = file_kind(file)
    with about(file):
        _check_flags(kind, view, flags)
    output = output or file.with_name(f"{file.stem}-{view}.png" if view else f"{file.stem}.png")
    _check_output(output, kind, view, flags)
    check_writable(output, file, flags["reference"], flags["picks"])
    if kind == "scan":
        _show_scan(file, output, view, flags)
    elif kind == "dictionary":
        atoms.draw_dictionary(output, read_dictionary(file), file.name)
    else:
        _show_image(file, output, view or "sound-speed", flags)
    click.echo(f"Wrote {output}")


def _check_flags(kind: str, view: str | None, flags: dict[str, Any]) -> None:
    if view is not None and view not in _VIEWS.get(kind, ()):
        mend = f"choose one of {', '.join(_VIEWS[kind])}" if kind in _VIEWS else "leave out --view"
        raise InputError(f"a usct-{kind} file has no view {view}; {mend}")
    for name, value in flags.items():
        if value is not None and name not in _FLAGS.get(kind, ()):
            raise InputError(f"--{name} does not apply to a usct-{kind} file; leave it out")
        if value is not None and view is not None and _FLAG_VIEWS.get(name, view) != view:
            raise InputError(f"--{name} applies to --view {_FLAG_VIEWS[name]}; leave one of them out")
    if flags["reference"] and view not in (None, *_MAPS):
        raise InputError(f"--reference compares one map of two images; leave out --view {view}")
    if flags["stage"] is not None and view == "stages":
        raise InputError("--view stages draws every stage; leave out --stage")
    for name in {"slices": "xyz", "convergence": "xyz", "stages": "xy"}.get(view or "", ""):
        if flags[name] is not None:
            raise InputError(f"--{name} does not apply to --view {view}; leave one of them out")
    if flags["range"] and not -float("inf") < flags["range"][0] < flags["range"][1] < float("inf"):
        raise InputError("--range takes two finite numbers; give the lower one first")


def _check_output(output: Path, kind: str, view: str | None, flags: dict[str, Any]) -> None:
    if output.suffix.lower() in FORMATS:
        return
    if output.suffix.lower() not in page.ENDINGS:
        raise InputError(f"{output}: is no picture's name; end it with one of {', '.join(FORMATS)}, .html")
    if kind != "image" or flags["reference"] or view not in (None, *_MAPS):
        what = f"a {kind}" if kind != "image" else "--reference" if flags["reference"] else f"--view {view}"
        raise InputError(
            f"{output}: the viewer shows the maps of one image; for {what}, end the name with .png"
        )


def _show_image(file: Path, output: Path, view: str, flags: dict[str, Any]) -> None:
    whole, reference = read_image(file), flags["reference"] and read_image(flags["reference"])
    warn_of_doubts(file, whole)
    place, limits, name = (flags["x"], flags["y"], flags["z"]), flags["range"], view.replace("-", "_")
    title = file.name if flags["stage"] is None else f"{file.name}, stage {flags['stage']}"
    is_page = output.suffix.lower() in page.ENDINGS
    with about(file):
        image = select_stage(whole, flags["stage"])
        if flags["z"] is not None and image.z is None and (not reference or reference.z is None):
            raise InputError("is 2D and has no heights; leave out --z")
        if (
            place[:2] != (None, None)
            and not is_page
            and (image.z is None or (reference and reference.z is None))
        ):
            raise InputError("is drawn in 2D, as one whole plane; leave out --x and --y")
        if is_page:
            images.held_map(image, name)
            page.write_page(
                output, whole, title=file.name, stage=flags["stage"], name=name, place=place, limits=limits
            )
        elif view == "convergence":
            images.draw_convergence(output, image, title=title)
        elif view == "stages":
            images.draw_stages(output, image, place=place, limits=limits, title=title)
        elif view == "slices":
            images.draw_slices(output, image, limits=limits, title=title)
        else:
            images.draw_image(output, image, reference, name=name, place=place, limits=limits, title=title)


def _show_scan(file: Path, output: Path, view: str | None, flags: dict[str, Any]) -> None:
    asked = {its_view for name, its_view in _FLAG_VIEWS.items() if flags[name] is not None}
    if len(asked) == 1:
        (view,) = asked
    with ExitStack() as files:
        scan = files.enter_context(open_scan(file))
        picks = flags["picks"] and files.enter_context(open_scan(flags["picks"]))
        selection = scans.Selection(flags["slice"], flags["transmitter"] or 0, flags["frequency"], picks)
        with about(file):
            scans.draw_scan(output, scan, view, selection, file.name)
