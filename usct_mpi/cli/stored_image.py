"""Shared by the commands that read a finished image: choosing a stage, and repeating its serious warnings."""

import logging
from pathlib import Path

import click

from usct_mpi.core.errors import about
from usct_mpi.core.image import Image, doubts_of
from usct_mpi.core.stages import select_stage
from usct_mpi.io.image_file import read_image

_log = logging.getLogger(__name__)

stage_option = click.option(
    "--stage", metavar="NAME", help="Use the image of this stage, such as rays.  [default: the result]"
)


def read_stage(file: Path, stage: str | None) -> Image:
    image = read_image(file)
    with about(file):
        chosen = select_stage(image, stage)
    warn_of_doubts(file, image)
    return chosen


def warn_of_doubts(file: Path, image: Image) -> None:
    for text in doubts_of(image):
        _log.warning(f"{file}: {text}")
