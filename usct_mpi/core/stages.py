"""The stages of a chain as a stored image tells of them: their order, their images and their misfits."""

from dataclasses import replace
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image

# The name of an image that does not say which stage made it.
RESULT = "result"


def result_stage(image: Image) -> str:
    """The name of the stage that made the image itself."""
    others = [name for name in _in_history(image) if name not in image.stages]
    return str(image.record.get("result") or (others[-1] if others else RESULT))


def stage_images(image: Image) -> dict[str, Image]:
    """The image of every stage, the result among them, in the order in which they ran."""
    images, order = image.stages | {result_stage(image): image}, _in_history(image)
    places = {RESULT: len(order)} | {name: place for place, name in enumerate(order)}
    return {name: images[name] for name in sorted(images, key=lambda name: places.get(name, -1))}


def select_stage(image: Image, name: str | None) -> Image:
    """The image of the stage `name`, with the warnings and failed slices of the run; None is the result."""
    if name is None or name == result_stage(image):
        return image
    if name not in image.stages:
        if name == RESULT:
            return image
        raise InputError(f"holds no stage {name!r}; choose one of {', '.join(stage_images(image))}")
    stage = image.stages[name]
    shared = ["warnings", "scan_checksum", "array_z"]
    if np.array_equal(stage.axes[-1], image.axes[-1]):
        shared.append("failed_slices")
    record = stage.record | {key: image.record[key] for key in shared if key in image.record}
    history = stage.history
    if name in _in_history(image):
        history = {key: column[image.history["stage"] == name] for key, column in image.history.items()}
    return replace(stage, record=record | {"result": name}, history=history)


def format_misfit(value: float, stage: str) -> str:
    """The misfit of rays is a time, and that of waves a share of the measured field."""
    return f"{value * 1e9:.1f} ns" if stage.endswith("rays") else f"{value:.2%}"


def held_out_misfits(image: Image) -> dict[str, str]:
    """In words, how well each stage predicts the pairs that were kept out of its fit."""
    texts = {}
    for name, stage in stage_images(image).items():
        if parts := _held_out(stage.record):
            pairs = np.array([part["pairs"] for part in parts])
            start, end = (
                format_misfit(np.sqrt(np.average([part[key] ** 2 for part in parts], weights=pairs)), name)
                for key in ("start", "end")
            )
            texts[name] = f"{end} on {pairs.sum():,} held-out pairs, from {start} at its start"
    return texts


def _held_out(record: dict[str, Any]) -> list[dict[str, float]]:
    """The record's own entry, or else one for each slice of a stack."""
    parts, slices = [record.get("held_out")], record.get("slices")
    if "held_out" not in record and isinstance(slices, dict):
        # A slice that names its result fell back to an earlier stage, whose misfit has another unit.
        parts = [
            each.get("held_out")
            for each in slices.values()
            if isinstance(each, dict) and "result" not in each
        ]
    return [
        part
        for part in parts
        if isinstance(part, dict)
        and all(isinstance(part.get(key), int | float) for key in ("pairs", "start", "end"))
        and part["pairs"] > 0
    ]


def _in_history(image: Image) -> list[str]:
    return [str(name) for name in dict.fromkeys(image.history.get("stage", ()))]
