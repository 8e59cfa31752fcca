"""Choosing a chain's result among the images of its stages."""

import logging
from dataclasses import replace

from usct_mpi.core.errors import DO_NOT_TRUST
from usct_mpi.core.image import Image, warnings_of

log = logging.getLogger(__name__)

# Two images that are equally good, as of plain water, differ in misfit by up to this factor.
_CHANCE = 1.02


def chain_result(images: dict[str, Image]) -> Image:
    """The last stage's image, with the earlier ones in `stages`.

    If it predicts its held-out pairs worse than the image that it started from, that one is the result.
    """
    *earlier, last = images
    held_out = images[last].record.get("held_out")
    if not earlier or held_out is None or held_out["end"] <= _CHANCE * held_out["start"]:
        return replace(images[last], stages={name: images[name] for name in earlier})
    log.warning(
        f"the {last} predict the pairs that were kept out of the fit worse than the {earlier[-1]} do, so the "
        f"result is the image of the {earlier[-1]}; theirs is stored as the stage {last}"
    )
    kept = images[earlier[-1]]
    return replace(kept, stages=dict(images), record=kept.record | {"result": earlier[-1]})


def warn_of_poor_rays(result: Image) -> None:
    """A poor ray image is marked only if it is the chain's `result`. Waves are judged by their own tests."""
    if reasons := _poor_fits(result):
        log.warning(f"{DO_NOT_TRUST}: {reasons[0]}")
    elif reasons := [reason for stage in result.stages.values() for reason in _poor_fits(stage)]:
        log.warning(f"the waves started from a poor ray image: {reasons[0]}")


def _poor_fits(image: Image) -> list[str]:
    """The reasons that the ray method has recorded, for this image or for the slices that it joins."""
    slices = image.record.get("slices", {})
    reasons = [
        f"in slice {index}, {each['poor_fit']}" for index, each in slices.items() if "poor_fit" in each
    ]
    return [image.record["poor_fit"]] if "poor_fit" in image.record else reasons


def repeat_warnings(images: dict[str, Image]) -> None:
    """Those of the stages that an interrupted run had finished."""
    for image in images.values():
        for text in warnings_of(image):
            log.warning(text)
