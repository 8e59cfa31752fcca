"""Joining the images of slices into one volume, without moving them between ranks."""

from dataclasses import dataclass, replace

import numpy as np

from usct_mpi.core.image import Image, resample
from usct_mpi.core.volume import SpreadVolume
from usct_mpi.parallel.world import Comm, my_share


@dataclass(frozen=True)
class _Shape:
    """What the other ranks need to know of a slice's image."""

    axes: tuple[np.ndarray, ...]
    water_speed: float
    dtypes: dict[str, np.dtype]
    stages: dict[str, "_Shape"]


def stacked(slices: dict[int, Image], heights: np.ndarray, comm: Comm) -> SpreadVolume:
    """The volume of all ranks' `slices`, by increasing height; missing ones are water. Collective."""
    shapes = [shape for own in comm.allgather(list(map(_shape_of, slices.values()))) for shape in own]
    outline = _outline(shapes, np.sort(heights))
    z_index = z_indices(heights)
    return SpreadVolume(outline, {z_index[index]: _fitted(image, outline) for index, image in slices.items()})


def z_indices(heights: np.ndarray) -> list[int]:
    """Where each of a scan's slices lies in the image, whose z increases."""
    return np.argsort(np.argsort(heights)).tolist()


def spread(image: Image, comm: Comm) -> SpreadVolume:
    """Share out the writing of an image that every rank holds. A 2D image is left to the first."""
    if image.z is None:
        return SpreadVolume(image, {})
    planes = {
        index: Image(x=image.x, y=image.y, **{name: values[index] for name, values in image.maps.items()})  # type: ignore[arg-type]
        for index in range(len(image.z))[my_share(len(image.z), comm)]
    }
    outline = _outline([_shape_of(replace(image, stages={}))], image.z)
    return SpreadVolume(
        replace(outline, record=image.record, history=image.history, stages=image.stages), planes
    )


def _shape_of(image: Image) -> _Shape:
    dtypes = {name: values.dtype for name, values in image.maps.items()}
    stages = {name: _shape_of(stage) for name, stage in image.stages.items()}
    return _Shape(image.axes[:2], image.water_speed, dtypes, stages)


def _outline(shapes: list[_Shape], z: np.ndarray) -> Image:
    x, y = (_common_axis([shape.axes[along] for shape in shapes]) for along in range(2))
    water_speed = float(np.median([shape.water_speed for shape in shapes]))
    # A slice without fields ends with the rays, and so has other maps than its neighbours.
    dtypes = {name: dtype for shape in shapes for name, dtype in shape.dtypes.items()}
    maps = {
        name: np.broadcast_to(
            dtype.type(water_speed if name == "sound_speed" else 0), (len(z), len(y), len(x))
        )
        for name, dtype in dtypes.items()
    }
    # Only a slice whose last stage was rejected lists it among its stages; for the others it is the result.
    stages = {
        name: _outline([shape.stages.get(name, replace(shape, stages={})) for shape in shapes], z)
        for name in dict.fromkeys(name for shape in shapes for name in shape.stages)
    }
    return Image(x=x, y=y, z=z, water_speed=water_speed, stages=stages, **maps)  # type: ignore[arg-type]


def _common_axis(axes: list[np.ndarray]) -> np.ndarray:
    """The finest of these even axes, extended to span them all."""
    finest = min(axes, key=lambda axis: (round(axis[1] - axis[0], 12), -len(axis), axis[0]))
    step = finest[1] - finest[0]
    before = int(np.ceil((finest[0] - min(axis[0] for axis in axes)) / step - 1e-6))
    after = int(np.ceil((max(axis[-1] for axis in axes) - finest[-1]) / step - 1e-6))
    return np.concatenate(
        [finest[0] - step * np.arange(before, 0, -1), finest, finest[-1] + step * np.arange(1, after + 1)]
    )


def _fitted(image: Image, outline: Image) -> Image:
    if not (np.array_equal(image.x, outline.x) and np.array_equal(image.y, outline.y)):
        image = resample(image, (outline.x, outline.y))
    result = replace(image, stages={})
    stages = {name: _fitted(image.stages.get(name, result), stage) for name, stage in outline.stages.items()}
    return replace(image, stages=stages)
