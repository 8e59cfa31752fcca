"""Pictures of an image: its maps, its difference from a reference, its stages and its convergence."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image, doubts_of, failed_slices, warnings_of
from usct_mpi.core.metrics import aligned
from usct_mpi.core.stages import held_out_misfits, result_stage, stage_images
from usct_mpi.core.units import format_frequency
from usct_mpi.io.atomic import PathLike
from usct_mpi.io.pictures.canvas import ALERT, CAUTION, Panel, Remark, draw, wrapped
from usct_mpi.io.pictures.maps import (
    CENTRE,
    TISSUES,
    Place,
    Scale,
    checked_focus,
    focus,
    montage,
    planes,
    unit_of,
)

Limits = tuple[float, float] | None

_MOST_WARNINGS = 3


def draw_image(
    path: PathLike,
    image: Image,
    reference: Image | None = None,
    *,
    name: str = "sound_speed",
    place: Place = CENTRE,
    limits: Limits = None,
    title: str = "",
) -> None:
    """Draw the map `name`, a volume as three planes and a montage; or beside a reference's."""
    values = held_map(image, name)
    if reference is not None:
        draw(path, _comparison(image, reference, name, place, limits), title, _remarks(image))
        return
    scale = Scale.of(name, values, limits)
    rows = [planes(image, values, scale, checked_focus(image, place), "")]
    if image.z is not None:
        rows.append([partial(montage, image, values, scale, columns=8, rows=2)])
    draw(path, rows, title, _remarks(image))


def draw_slices(path: PathLike, image: Image, *, limits: Limits = None, title: str = "") -> None:
    """Draw a montage of every slice of a volume, or of 100 of them."""
    if image.z is None:
        raise InputError("is 2D and has no slices; leave out --view")
    side = min(int(np.ceil(np.sqrt(len(image.z)))), 10)
    scale = Scale.of("sound_speed", image.sound_speed, limits)
    panel = partial(montage, image, image.sound_speed, scale, columns=side, rows=side)
    draw(path, [[panel]], title, _remarks(image))


def draw_stages(
    path: PathLike, image: Image, *, place: Place = CENTRE, limits: Limits = None, title: str = ""
) -> None:
    """Draw the image after each stage of a chain, on one colour scale."""
    if not image.stages:
        raise InputError("holds no earlier stages, since one method made it; leave out --view")
    scale = Scale.of("sound_speed", image.sound_speed, limits)
    height = None if image.z is None else image.z[checked_focus(image, place)[2]]
    panels = []
    for name, stage in stage_images(image).items():
        label = (
            f"after {name}" if name != result_stage(image) else " = ".join(dict.fromkeys(["result", name]))
        )
        panels.append(planes(stage, stage.sound_speed, scale, focus(stage, (None, None, height)), label)[0])
    draw(path, wrapped(panels), title, _remarks(image))


def draw_tissues(path: PathLike, image: Image, labels: np.ndarray, *, title: str = "") -> None:
    """Draw the sound speed beside the tissues that `measure` found in it."""
    at = focus(image)
    speed = planes(image, image.sound_speed, Scale.of("sound_speed", image.sound_speed), at, "")
    tissues = planes(image, labels, TISSUES, at, "")
    draw(path, [speed + tissues] if image.z is None else [speed, tissues], title, _remarks(image))


def draw_convergence(path: PathLike, image: Image, *, title: str = "") -> None:
    """Draw the misfit of each iteration: a panel for each stage, and a line for each slice."""
    if not len(image.history.get("misfit", ())):
        raise InputError("holds no iterations; only the images of iterative methods do")
    stages = dict.fromkeys(_column(image, "stage", ""))
    draw(path, wrapped([partial(_convergence, image, stage) for stage in stages]), title, _remarks(image))


def held_map(image: Image, name: str) -> np.ndarray:
    if name not in image.maps:
        raise InputError(f"holds no {name}, only {', '.join(image.maps)}; choose another --view")
    return image.maps[name]


def _comparison(image: Image, reference: Image, name: str, place: Place, limits: Limits) -> list[list[Panel]]:
    volumes = image.z is not None and reference.z is not None
    found, truth = aligned(image, reference, None if volumes else place[2], name)
    at = checked_focus(truth, place if volumes else (*place[:2], None))
    if place[2] is None and image.z is not None and truth.z is not None:
        # Between the slices of a stack the image is only a blend of two.
        at = focus(truth, (*place[:2], image.z[np.abs(image.z - truth.z[at[2]]).argmin()]))
    scale = Scale.of(name, truth.maps[name], limits)
    error = found.maps[name] - truth.maps[name]
    columns = (
        planes(truth, truth.maps[name], scale, at, "reference"),
        planes(found, found.maps[name], scale, at, "image"),
        planes(
            truth, error, Scale.around_zero(f"image − reference ({unit_of(name)})", error), at, "difference"
        ),
    )
    return [list(row) for row in zip(*columns, strict=True)]


def _remarks(image: Image) -> list[Remark]:
    """What the run said of the image. A picture travels without its file, so it carries this itself."""
    doubts = doubts_of(image)
    ordered = doubts + [text for text in warnings_of(image) if text not in doubts]
    remarks = [
        Remark(f"Warning: {text}", *((ALERT, "bold") if text in doubts else (CAUTION, "normal")))
        for text in ordered[:_MOST_WARNINGS]
    ]
    if len(ordered) > _MOST_WARNINGS:
        remarks.append(Remark(f"`usct info` lists all {len(ordered)} warnings.", CAUTION))
    remarks += [Remark(f"Misfit of {name}: {text}") for name, text in held_out_misfits(image).items()]
    if failed := [str(index) for index in failed_slices(image)]:
        listed = ", ".join(failed[:12]) + (", …" if len(failed) > 12 else "")
        remarks.append(Remark(f"Slices that failed and hold only water: {listed}", ALERT))
    return remarks


def _column(image: Image, name: str, default: object) -> np.ndarray:
    return np.asarray(image.history.get(name, np.full(len(image.history["misfit"]), default)))


def _convergence(image: Image, stage: str, axes: Axes) -> None:
    rows = _column(image, "stage", "") == stage
    misfit, slices, frequency = (_column(image, name, 0)[rows] for name in ("misfit", "slice", "frequency"))
    factor, label = (100, "misfit (% of the data)") if frequency.any() else (1e9, "misfit (ns)")
    single = len(np.unique(slices)) == 1
    for index in np.unique(slices):
        line = factor * misfit[slices == index]
        marker = "o" if single and len(line) < 60 else ""
        axes.plot(
            1 + np.arange(len(line)), line, "C0", marker=marker, markersize=4, alpha=1 if single else 0.35
        )
    if single and frequency.any():
        _mark_frequencies(axes, frequency)
    if misfit.min() > 0 and misfit.max() > 10 * misfit.min():
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
        axes.yaxis.set_minor_formatter("{x:g}")
    else:
        axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="iteration", ylabel=label)
    axes.set_title(stage, parse_math=False)
    axes.grid(which="both")


def _mark_frequencies(axes: Axes, frequency: np.ndarray) -> None:
    starts = np.flatnonzero(np.diff(frequency, prepend=0))
    for start in starts[:: 1 + len(starts) // 16]:
        axes.axvline(start + 0.5, color="C4", linewidth=0.6, linestyle=":")
        label, along = f" {format_frequency(frequency[start])}", axes.get_xaxis_transform()
        axes.text(start + 0.6, 0.01, label, color="C4", size=8, rotation=90, va="bottom", transform=along)
