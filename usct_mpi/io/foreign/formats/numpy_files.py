"""NumPy's .npy and .npz files, and the sparse matrices that SciPy saves in the latter."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.io.foreign.formats.contents import Node, Variable, from_sparse, is_numeric, library_faults
from usct_mpi.io.scan_file import native, native_type


def read_npy(path: Path) -> dict[str, Node]:
    def load() -> np.ndarray:
        with library_faults(path):
            return np.load(path, mmap_mode="r", allow_pickle=False)

    with path.open("rb") as file:
        shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError("holds pickled Python objects, which are never read; save a plain array of numbers")
    return {path.stem: array_node(shape, dtype, load)}


def read_npz(path: Path) -> dict[str, Node]:
    def load(member: str) -> np.ndarray:
        with library_faults(path), zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    tree: dict[str, Node] = {}
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if {"format.npy", "shape.npy", "data.npy"}.issubset(members):
            from scipy.sparse import load_npz

            return {path.stem: from_sparse(path.stem, load_npz(path))}
        for member in members:
            with archive.open(member) as file:
                tree[member.removesuffix(".npy")] = array_node(*_header(file), partial(load, member))
    return tree


def array_node(shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], np.ndarray]) -> Node:
    """An array of numbers, or the fields of an array of records."""

    def column(field: str) -> np.ndarray:
        return load()[field]

    if is_numeric(dtype):
        return Variable("", shape, native_type(dtype), load)
    if is_numeric(native_type(dtype)):
        return Variable("", shape, native_type(dtype), lambda: native(load()))
    fields = dtype.names or ()
    return {f: array_node(shape + dtype[f].shape, dtype[f].base, partial(column, f)) for f in fields}


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    is_first_version = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, _, dtype = read(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"it claims the shape {shape}")
    return shape, dtype
