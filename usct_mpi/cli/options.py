"""Kinds of flag that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from usct_mpi.core.errors import InputError
from usct_mpi.core.units import parse_element_size, parse_quantity

# Existence is checked by the readers, so that the Python API gives the same messages.
FILE = click.Path(path_type=Path, readable=False)
# Endings that our HDF5 files must not have, since other programs would take them for these formats.
_OTHER_FORMATS = {
    (".nii", ".nii.gz", ".xdmf", ".xmf", ".mat", ".dcm"): "; `usct export` converts an image afterwards",
    (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".html"): "; `usct show` draws it afterwards",
    (".csv", ".txt", ".npy", ".npz", ".toml", ".vtk"): "",
}


class Quantity(click.ParamType):
    """A number in SI units or with a unit; above zero unless `signed`, or from zero if `zero`."""

    def __init__(self, kind: str, *, zero: bool = False, signed: bool = False) -> None:
        self.name, self.zero, self.signed = kind, zero, signed

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = parse_quantity(value, self.name)
        except InputError as error:
            self.fail(str(error), param, ctx)
        if not (self.signed or number > 0 or (self.zero and number == 0)):
            self.fail(f"{value} must be {'zero or more' if self.zero else 'above zero'}", param, ctx)
        return number


class Count(click.ParamType):
    """A whole number from `least` up."""

    name = "number"

    def __init__(self, least: int = 1) -> None:
        self.least = least

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        count: int = click.INT.convert(value, param, ctx)
        if count < self.least:
            self.fail(f"{value} must be {self.least} or more", param, ctx)
        return count


class ElementSize(click.ParamType):
    name = "width,height"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return parse_element_size(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


def face_options(command: Any) -> Any:
    """The flags that describe the elements' faces."""
    size = click.option(
        "--element-size",
        type=ElementSize(),
        help="Width and height of an element's face, such as 1.6mm,24mm. 0,0 is a point.",
    )
    focus = click.option(
        "--elevation-focus", type=Quantity("length"), help="The distance at which a tall element is focused."
    )
    return size(focus(command))


def output_option(what: str, *, required: bool = True, hdf5: bool = True) -> Callable[[Any], Any]:
    check = (lambda ctx, param, path: hdf5_name(path)) if hdf5 else None
    return click.option(
        "-o", "--output", type=FILE, required=required, callback=check, help=f"The {what} to write."
    )


def hdf5_name(path: Path | None) -> Path | None:
    """`path`, unless its ending promises another format."""
    for endings, mend in _OTHER_FORMATS.items():
        if path and path.name.lower().endswith(endings):
            raise InputError(f"{path}: this command writes HDF5, so end the name with .h5{mend}")
    return path
