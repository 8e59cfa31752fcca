"""Reading and writing image files."""

from typing import Any

import numpy as np

from usct_mpi.core.arguments import check_path, check_type
from usct_mpi.core.errors import InputError
from usct_mpi.core.image import MAP_UNITS, Image
from usct_mpi.io import hdf5
from usct_mpi.io.atomic import PathLike


def read_image(path: PathLike) -> Image:
    """Read an image file, with its record, its history and the images of earlier stages.

    The layout is in docs/files.md.

    Example:
        >>> import usct_mpi
        >>> usct_mpi.write_image("image.h5", usct_mpi.Image([[1480, 1520]], x=[0, 1e-3], y=[0]))
        >>> usct_mpi.read_image("image.h5").sound_speed
        array([[1480., 1520.]])
    """
    check_path(path)
    with hdf5.reading(path, "image") as file:
        return load_image(file)


def write_image(path: PathLike, image: Image) -> None:
    """Write an image file. An existing file is replaced only once the new one is complete.

    Under MPI, call this on one rank.

    Example:
        >>> import usct_mpi
        >>> usct_mpi.write_image("image.h5", usct_mpi.Image([[1480, 1520]], x=[0, 1e-3], y=[0]))
    """
    check_path(path)
    check_type("image", image, Image)
    with hdf5.writing(path, "image") as file:
        store_image(file, image)


def load_image(node: Any) -> Image:
    water_speed = hdf5.number(node, "water_speed")
    if water_speed is None:
        raise InputError("has no attribute water_speed; add it, in m/s")
    names = ["sound_speed", "x", "y", *(name for name in ("z", *MAP_UNITS) if name in node)]
    arrays: dict[str, Any] = {name: hdf5.array(node, name) for name in dict.fromkeys(names)}
    return Image(
        **arrays,
        water_speed=water_speed,
        record=hdf5.read_record(node),
        history=load_history(node),
        stages={name: load_image(stage) for name, stage in node.get("stages", {}).items()},
    )


def store_image(node: Any, image: Image) -> None:
    node.attrs["water_speed"] = image.water_speed
    for name, axis in zip("xyz", image.axes, strict=False):
        node[name] = axis
    for name, values in image.maps.items():
        node[name] = values
        node[name].attrs["units"] = MAP_UNITS[name]
    hdf5.write_record(node, image.record)
    store_history(node, image.history)
    for name, stage in image.stages.items():
        store_image(node.create_group(f"stages/{name}"), stage)


def load_history(node: Any) -> dict[str, np.ndarray]:
    columns = {name: hdf5.array(node["history"], name) for name in node.get("history", ())}
    return {name: rows.astype(str) if rows.dtype.kind == "S" else rows for name, rows in columns.items()}


def store_history(node: Any, history: dict[str, np.ndarray]) -> None:
    for name, column in history.items():
        rows = np.asarray(column)
        node[f"history/{name}"] = rows.astype("S") if rows.dtype.kind == "U" else rows
