"""The order and the heights of a stack's slices."""

import logging
import os
import re
from collections.abc import Sequence

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.io.foreign.geometry import Geometry
from usct_mpi.io.foreign.options import Options

_ASSUMED_SPACING = 1e-3
_LARGEST_STEP = 0.2


def in_slice_order(files: Sequence[str], options: Options) -> list[str]:
    """The files as given, unless they differ only in a number and a shell put slice10 before slice2."""
    seen = set()
    for file in files:
        if (place := os.path.realpath(file)) in seen:
            raise InputError(f"{file}: is given twice; give each once")
        seen.add(place)
    # Many locales sort as if punctuation were not there.
    from_shell = list(files) in (sorted(files), sorted(files, key=lambda file: re.sub(r"[\W_]", "", file)))
    by_number = _by_number(files)
    if from_shell and by_number != list(files):
        options.announce(
            f"the files are ordered by the numbers in their names, {by_number[0]} to {by_number[-1]}"
        )
        return by_number
    return list(files)


def _by_number(files: Sequence[str]) -> list[str]:
    """Names that differ only in numbers, in their order. A minus that all have is a hyphen."""
    for number in (r"\d+(?:\.\d+)?", r"-?\d+(?:\.\d+)?", r"\d+"):
        keys = {tuple(map(float, re.findall(number, file))): file for file in files}
        if len({re.sub(number, "", file) for file in files}) == 1 and len(keys) == len(files):
            return [keys[key] for key in sorted(keys)]
    return list(files)


def slice_heights(count: int | None, geometry: Geometry, options: Options) -> np.ndarray | None:
    """`slice_z` for a stack of `count` slices. None stands for a scan that is no stack."""
    if count is None:
        if options.slice_z or options.slice_spacing:
            raise InputError("the data are one slice; drop --slice-z and --slice-spacing, or give more files")
        return None
    if geometry.transmitters.shape[1] != 2:
        raise InputError(
            f"{geometry.source}: is a 3D array, and only a 2D one is stacked; import each scan alone"
        )
    step = (
        np.abs(np.diff(options.slice_z)).max(initial=0)
        if options.slice_z
        else abs(options.slice_spacing or 0)
    )
    if step > _LARGEST_STEP:
        raise InputError(f"the slices would be {step:g} m apart; give their heights with a unit, such as 2mm")
    if options.slice_z:
        if len(options.slice_z) != count:
            raise InputError(
                f"--slice-z has {len(options.slice_z)} heights for {count} slices; give one for each"
            )
        return np.array(options.slice_z)
    if options.slice_spacing is None and geometry.heights is not None:
        return geometry.heights
    if options.slice_spacing is None:
        options.announce(
            f"the {count} slices have no heights and are put 1 mm apart; give --slice-spacing or --slice-z",
            logging.WARNING,
        )
    return np.arange(count) * (options.slice_spacing or _ASSUMED_SPACING)
