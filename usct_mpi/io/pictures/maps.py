"""Panels that show one map of an image: a plane, three orthogonal planes, or a montage."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import cell_edges
from usct_mpi.core.image import MAP_UNITS, Image, failed_slices, grid_of
from usct_mpi.io.pictures.canvas import ALERT, Panel, colour_bar

_COLOURS = {
    "sound_speed": "bone",
    "attenuation": "viridis",
    "density": "cividis",
    "coverage": "YlGnBu_r",
    "reflectivity": "gray",
    "uncertainty": "magma",
}
# The skin's echo is far stronger than those inside it, which would be black on a scale that spans it.
_BRIGHTEST_ECHO_PERCENTILE = 99.0

# Coordinates along x, y and z; None leaves one open.
Place = tuple[float | None, ...]
CENTRE: Place = (None, None, None)


@dataclass(frozen=True)
class Scale:
    """How values become colours. With `classes`, the values are 0, 1, ... and stand for those names."""

    label: str
    colours: str
    low: float
    high: float
    classes: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, values: np.ndarray, limits: tuple[float, float] | None = None) -> "Scale":
        """A scale for the map `name`, which a few extreme samples do not flatten."""
        top = _BRIGHTEST_ECHO_PERCENTILE if name == "reflectivity" else 99.9
        label = f"{name.replace('_', ' ')} ({unit_of(name)})"
        return cls(label, _COLOURS[name], *(limits or _usual_range(values, top)))

    @classmethod
    def around_zero(cls, label: str, values: np.ndarray) -> "Scale":
        reach = max(map(abs, _usual_range(values)))
        return cls(label, "RdBu_r", -reach, reach)

    def paint(self, axes: Axes, across: np.ndarray, up: np.ndarray, values: np.ndarray) -> None:
        """Fill the cells with the edges `across` and `up`, and add the colour bar."""
        colours = colormaps[self.colours].resampled(len(self.classes)) if self.classes else self.colours
        cells = axes.pcolorfast(across, up, values, cmap=colours, vmin=self.low, vmax=self.high)
        axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
        bar = colour_bar(axes, cells, self.label)
        if self.classes:
            bar.set_ticks(range(len(self.classes)), labels=self.classes)


TISSUES = Scale("", "cividis", -0.5, 3.5, ("water", "skin", "fat", "gland"))


def unit_of(name: str) -> str:
    return MAP_UNITS[name].replace("^3", "³")


def focus(image: Image, place: Place = CENTRE) -> tuple[int, ...]:
    """The indices along x, y[, z] of the sample nearest `place`, which is the object's centre by default."""
    weight = np.abs(image.sound_speed - image.water_speed) + 1e-9
    profiles = [
        np.moveaxis(weight, n, 0).reshape(len(axis), -1).sum(1) for n, axis in enumerate(image.axes[::-1])
    ]
    centre = [
        np.average(axis, weights=profile) for axis, profile in zip(image.axes, profiles[::-1], strict=True)
    ]
    offsets = [
        np.abs(axis - (middle if given is None else given))
        for axis, middle, given in zip(image.axes, centre, place, strict=False)
    ]
    if image.z is not None and place[2] is None:
        offsets[2][list(failed_slices(image))] = np.inf
    return tuple(int(offset.argmin()) for offset in offsets)


def checked_focus(image: Image, place: Place) -> tuple[int, ...]:
    """`focus`, for a place that the user gave."""
    for name, axis, given in zip("xyz", image.axes, place, strict=False):
        if given is not None and not axis[0] - 1e-6 <= given <= axis[-1] + 1e-6:
            raise InputError(
                f"spans {name} = {1e3 * axis[0]:g} to {1e3 * axis[-1]:g} mm; "
                f"choose a --{name} in that range, not {1e3 * given:g} mm"
            )
    return focus(image, place)


def planes(image: Image, values: np.ndarray, scale: Scale, at: tuple[int, ...], title: str) -> list[Panel]:
    """One panel for a 2D image, and the three planes through the sample `at` for a volume."""
    normals = (2,) if image.z is None else (2, 1, 0)
    return [partial(_plane, image, values, scale, at, normal, title) for normal in normals]


def montage(image: Image, values: np.ndarray, scale: Scale, axes: Axes, *, columns: int, rows: int) -> None:
    """Slices side by side from the top down, as many as fit; the failed ones are among them."""
    assert image.z is not None
    failed = failed_slices(image)
    shown = _chosen_slices(len(image.z), list(failed), columns * rows)
    shape = np.ptp(cell_edges(1e3 * image.y)) / np.ptp(cell_edges(1e3 * image.x))
    columns = -(-len(shown) // -(-len(shown) // columns))
    for place, index in enumerate(shown):
        left, top = place % columns, -(place // columns) * shape
        box = (left + 0.01, left + 0.99, top - shape + 0.01, top - 0.01)
        tile = axes.imshow(values[index], scale.colours, vmin=scale.low, vmax=scale.high, extent=box)
        outline = [withStroke(linewidth=1.6, foreground="#00000090")]
        label = f"{1e3 * image.z[index]:.4g} mm"
        axes.text(left + 0.04, top - 0.04, label, color="white", size=8, va="top", path_effects=outline)
        if index in failed:
            banner = {"facecolor": ALERT, "edgecolor": "none"}
            axes.text(
                left + 0.5, top - shape / 2, "failed", color="white", ha="center", va="center", bbox=banner
            )
    axes.set(xlim=(0, columns), ylim=(top - shape, 0), title=f"{len(shown)} of {len(image.z)} slices")
    axes.set_axis_off()
    colour_bar(axes, tile, scale.label)


def _plane(
    image: Image, values: np.ndarray, scale: Scale, at: tuple[int, ...], normal: int, title: str, axes: Axes
) -> None:
    across, up = (n for n in range(3) if n != normal)
    if image.z is not None:
        values = values.take(at[normal], 2 - normal)
        place = f"{'xyz'[normal]} = {round(1e3 * image.axes[normal][at[normal]], 2) + 0:g} mm"
        title = f"{title}, {place}" if title else place
    axes.set_aspect("equal")
    steps = grid_of(image).spacing
    sides = [1e3 * cell_edges(axis, step) for axis, step in zip(image.axes, steps, strict=True)]
    scale.paint(axes, sides[across], sides[up], values)
    axes.set(xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)")
    axes.set_title(title, parse_math=False)
    if up == 2:
        heights = 1e3 * image.axes[2][list(failed_slices(image))]
        axes.plot(
            np.zeros(len(heights)),
            heights,
            ">",
            color=ALERT,
            transform=axes.get_yaxis_transform(),
            clip_on=False,
        )


def _chosen_slices(count: int, wanted: list[int], room: int) -> list[int]:
    even = np.linspace(0, count - 1, min(count, room)).round().astype(int)
    if count > room:
        for index in wanted:
            even[np.abs(even - index).argmin()] = index
    return sorted(set(even.tolist()), reverse=True)


def _usual_range(values: np.ndarray, top: float = 99.9) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    # Most of an image may be water, which says nothing about the range of the object.
    varied = finite[finite != np.median(finite)] if finite.size else finite
    if not varied.size:
        level = float(finite[0]) if finite.size else 0.0
        return level - 1, level + 1
    low, high = np.percentile(varied, [0.1, top])
    return float(min(low, np.median(finite))), float(max(high, np.median(finite)))
