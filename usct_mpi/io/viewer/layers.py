"""The maps of an image and of its stages, thinned to fit a page and packed for its script."""

import base64
import gzip
import math
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np

from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image, grid_of
from usct_mpi.io.pictures.maps import Scale, unit_of
from usct_mpi.io.voxels import Voxels

# A voxel takes up to 2.7 bytes of the page, so that it stays under 100 MB.
PAGE_VOXELS = 2**25
# What a laptop's graphics can hold and recolour without a wait.
MAP_VOXELS = 2**24
LONGEST_SIDE = 2048

Limits = dict[str, tuple[float, float]]


def packed_layers(stages: dict[str, Image], limits: Limits) -> list[dict[str, Any]]:
    """An entry for each map of each stage. A map's colours span its `limits` in every stage."""
    wanted = [(stage, name) for stage, image in stages.items() for name in image.maps]
    layers, room = {}, PAGE_VOXELS
    # The small maps come first, and leave to the large ones the room that they do not need.
    for done, (stage, name) in enumerate(sorted(wanted, key=lambda pair: grid_of(stages[pair[0]]).size)):
        whole = Voxels.of(stages[stage], name)
        voxels = thinned(whole, min(MAP_VOXELS, room // (len(wanted) - done)))
        room -= voxels.grid.size
        scale = Scale.of(name, voxels.values, limits.get(name))
        layers[stage, name] = {
            "stage": stage,
            "map": name,
            "label": name.replace("_", " "),
            "unit": unit_of(name),
            "low": scale.low,
            "high": scale.high,
            "colours": matplotlib.colormaps[scale.colours](np.linspace(0, 1, 52), bytes=True)[:, :3].tolist(),
            "notes": _notes(whole, voxels),
            "nifti": base64.b64encode(
                gzip.compress(voxels.nifti(compact=True).to_bytes(), 3, mtime=0)
            ).decode(),
        }
    return [layers[pair] for pair in wanted]


def thinned(voxels: Voxels, most: int) -> Voxels:
    """Every n-th voxel along each axis, so that each that remains is the image's own value in its place."""
    counts, spacing = voxels.grid.shape[::-1], voxels.grid.spacing
    steps = [math.ceil(count / LONGEST_SIDE) for count in counts]

    def left(axis: int) -> int:
        return math.ceil(counts[axis] / steps[axis])

    while math.prod(map(left, range(3))) > max(most, 1):
        finest = min((axis for axis in range(3) if left(axis) > 1), key=lambda n: steps[n] * spacing[n])
        # Axes of the same spacing are thinned alike, to keep the pixels square.
        for axis in range(3):
            if axis != finest and math.isclose(steps[axis] * spacing[axis], steps[finest] * spacing[finest]):
                steps[axis] += 1
        steps[finest] += 1
    values = voxels.values[:: steps[2], :: steps[1], :: steps[0]]
    grid = Grid(voxels.grid.origin, tuple(np.multiply(steps, spacing).tolist()), values.shape)
    return replace(voxels, values=values, grid=grid)


def _notes(whole: Voxels, shown: Voxels) -> list[str]:
    notes = []
    if whole.interpolated:
        notes.append(f"The image's samples are uneven, so this map is interpolated onto {whole.grid}.")
    if shown.grid.shape != whole.grid.shape:
        notes.append(
            f"This map is thinned to fit the page, from {whole.grid} to {shown.grid}. "
            "`usct export` keeps every sample."
        )
    return notes
