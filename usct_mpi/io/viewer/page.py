"""Putting the page together: its markup, style and script, NiiVue, and the image."""

import json
import logging
from importlib.resources import files
from string import Template
from typing import Any

from usct_mpi.core.image import Image, doubts_of, failed_slices, grid_of, warnings_of
from usct_mpi.core.stages import held_out_misfits, result_stage, stage_images
from usct_mpi.io.atomic import PathLike, replacing
from usct_mpi.io.pictures.maps import CENTRE, Place, Scale, checked_focus
from usct_mpi.io.printable import printable
from usct_mpi.io.viewer.layers import packed_layers

_log = logging.getLogger(__name__)

ENDINGS = (".html", ".htm")


def write_page(
    path: PathLike,
    image: Image,
    *,
    title: str = "",
    stage: str | None = None,
    name: str = "sound_speed",
    place: Place = CENTRE,
    limits: tuple[float, float] | None = None,
) -> None:
    """Write every map of every stage. The page opens on the map `name` of `stage`, at `place`."""
    stages, result = stage_images(image), result_stage(image)
    stage = stage if stage in stages else result
    scales = {
        each: Scale.of(each, values, limits if each == name else None) for each, values in image.maps.items()
    }
    ranges = {each: (scale.low, scale.high) for each, scale in scales.items()}
    layers = packed_layers(stages, ranges | ({name: limits} if limits else {}))
    if any("thinned" in note for layer in layers for note in layer["notes"]):
        _log.info("The image is too large for a page, so the page holds it thinned, and says so.")
    first, misfits, doubts = stages[stage], held_out_misfits(image), doubts_of(image)
    centre = [1e3 * axis[index] for axis, index in zip(first.axes, checked_focus(first, place), strict=True)]
    content = {
        "title": printable(title),
        "waterSpeed": image.water_speed,
        "doubts": doubts,
        "warnings": [text for text in warnings_of(image) if text not in doubts] + _failures(image),
        "stages": [
            {
                "name": each,
                "isResult": each == result,
                "isFlat": made.z is None,
                "grid": str(grid_of(made)),
                "heldOut": misfits.get(each),
            }
            for each, made in stages.items()
        ],
        "layers": layers,
        "start": {"stage": stage, "map": name, "place": [*centre, 0.0][:3]},
        "licences": _resource("vendor/LICENSES.txt"),
    }
    page = Template(_resource("page.html")).substitute(
        style=_resource("page.css"),
        niivue=_resource("vendor/niivue.js"),
        script=_resource("page.js"),
        content=_inert_json(content),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _failures(image: Image) -> list[str]:
    """Failed slices that no stored warning tells of."""
    return [
        f"slice {index}, at z = {1e3 * image.axes[2][index]:g} mm, failed and holds only water: {reason}"
        for index, reason in failed_slices(image).items()
        if not any(reason in text for text in warnings_of(image))
    ]


def _inert_json(content: dict[str, Any]) -> str:
    """With no "<", nothing from a user's file can end the element that holds it."""
    return json.dumps(content).replace("<", "\\u003c")


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
