"""A picture is rows of panels, in one style."""

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from usct_mpi.core.errors import InputError
from usct_mpi.io.atomic import PathLike, replacing
from usct_mpi.io.printable import printable

Panel = Callable[[Axes], None]

FORMATS = (".png", ".pdf", ".svg", ".jpg")
ALERT = "#d62839"
CAUTION = "#9a5b00"
MISSING = "#c9ccd1"
# Fixed, since automatic layout can collapse around axes of equal aspect. Margins: left, right, below, above.
_PANEL_INCHES = 3.5
_MARGIN_INCHES = (0.8, 1.2, 0.6, 0.4)
_CAPTION_INCHES = 0.35
_LINE_INCHES = 0.19
_LETTERS_AN_INCH = 11
_STYLE = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.edgecolor": "#555555",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=["#1d5fa8", "#e07b1a", "#2a9d6f", "#8a4fb0", "#7a7a7a"]),
    "grid.color": "#e4e4e4",
    "image.origin": "lower",
    "legend.frameon": False,
    "savefig.dpi": 130,
}


class Remark(NamedTuple):
    """A paragraph below the panels."""

    text: str
    colour: str = "#444444"
    weight: str = "normal"


def check_format(path: PathLike) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: is no picture's name; end it with one of {', '.join(FORMATS)}")


def draw(
    path: PathLike, rows: Sequence[Sequence[Panel]], title: str = "", remarks: Sequence[Remark] = ()
) -> None:
    """Write the panels as a picture. A row of one panel spans the width."""
    check_format(path)
    columns = max(map(len, rows))
    side = _PANEL_INCHES * (1.8 if columns == len(rows) == 1 else 1)
    left, right, below, above = _MARGIN_INCHES
    pitch_x, pitch_y = left + side + right, below + side + above
    width = columns * pitch_x
    lines = [
        remark._replace(text=line)
        for remark in remarks
        for line in textwrap.wrap(printable(remark.text), int(width * _LETTERS_AN_INCH), max_lines=4)
    ]
    foot = _LINE_INCHES * (len(lines) + bool(lines))
    height = len(rows) * pitch_y + _CAPTION_INCHES * bool(title) + foot
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((width, height))
        for index, row in enumerate(rows, 1):
            bottom = foot + (len(rows) - index) * pitch_y + below
            across = width - left - right if len(row) == 1 else side
            for column, panel in enumerate(row):
                box = ((left + column * pitch_x) / width, bottom / height, across / width, side / height)
                panel(figure.add_axes(box))
        caption: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
        figure.text(
            0.5, 1 - 0.7 * _CAPTION_INCHES / height, printable(title), size=12, weight="bold", **caption
        )
        for index, line in enumerate(lines):
            level = (foot - (index + 0.5) * _LINE_INCHES) / height
            figure.text(0.5, level, line.text, color=line.colour, weight=line.weight, **caption)
        with replacing(path) as draft:
            figure.savefig(draft, format=Path(path).suffix[1:].lower())


def wrapped(panels: Sequence[Panel]) -> list[Sequence[Panel]]:
    """Rows of up to three panels, or two rows of two."""
    columns = 2 if len(panels) == 4 else 3
    return [panels[start : start + columns] for start in range(0, len(panels), columns)]


def colour_bar(axes: Axes, colours: ScalarMappable, label: str) -> Colorbar:
    """A bar exactly as tall as the axes, whatever their aspect."""
    width = 0.14 / (axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi)
    return axes.figure.colorbar(colours, cax=axes.inset_axes((1 + 0.7 * width, 0, width, 1)), label=label)
