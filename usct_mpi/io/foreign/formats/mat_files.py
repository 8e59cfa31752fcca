"""MAT files of versions 4 to 7, through SciPy. Version 7.3 is HDF5."""

import io
import re
import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from usct_mpi.io.foreign.formats import mat_framing
from usct_mpi.io.foreign.formats.contents import (
    Cells,
    Node,
    Variable,
    from_sparse,
    is_numeric,
    library_faults,
)
from usct_mpi.io.foreign.formats.mat_objects import MatlabObjects, is_reference


def is_version_4(start: bytes) -> bool:
    """Such a file has no signature, but begins with five small integers and a variable's name."""
    for order in "<>" if len(start) > 20 else "":
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", start)
        if 0 <= kind < 1053 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < length <= 100:
            return bool(re.fullmatch(rb"\w+\0+", start[20 : 20 + length]))
    return False


def read_version_4(path: Path) -> dict[str, Node]:
    from scipy.io import loadmat

    # From memory, a variable that claims too much is cut short before room is made for it.
    stored = loadmat(io.BytesIO(path.read_bytes()))
    objects = MatlabObjects(lambda: None)
    return {name: _node(values, objects) for name, values in stored.items() if not name.startswith("__")}


def read_version_5(path: Path) -> dict[str, Node]:
    """Plain arrays stay unread. Structs, cell arrays and objects can only be listed by reading them."""
    with path.open("rb") as file:
        entries = {entry.name: entry for entry in mat_framing.list_entries(file)}
    # The one variable with no name holds the properties of all objects.
    store = entries.pop("", None)
    objects = MatlabObjects(lambda: _node(_object_store(path, store), objects) if store else None)
    tree: dict[str, Node] = {}
    for name, entry in entries.items():
        if entry.is_logical or entry.kind in (mat_framing.CHAR, mat_framing.FUNCTION):
            continue
        if number_type := mat_framing.NUMBER_TYPES.get(entry.kind):
            dtype = np.result_type(number_type, *[np.complex64] * entry.is_complex)
            tree[name] = Variable(name, entry.shape, dtype, partial(_load, path, entry))
        else:
            tree[name] = _node(_load(path, entry), objects)
    return tree


def _load(path: Path, entry: mat_framing.Entry) -> Any:
    with library_faults(path), path.open("rb") as file:
        header = file.read(mat_framing.HEADER_BYTES)
        file.seek(entry.start)
        return _only_variable(header + file.read(entry.end - entry.start))


def _only_variable(data: bytes) -> Any:
    """SciPy sees one variable at a time, so that a fault in another does no harm."""
    from scipy.io import loadmat

    stream = io.BytesIO(data)
    mat_framing.check_framing(stream)
    *_, values = loadmat(stream).values()
    if isinstance(values, str):
        raise ValueError(values)
    return values


def _object_store(path: Path, store: mat_framing.Entry) -> Any:
    """The store's bytes are a MAT file of their own, with a header of only eight bytes."""
    data = _load(path, store).tobytes()
    header = b"MATLAB".ljust(mat_framing.HEADER_BYTES - 4) + data[:4]
    first = next(mat_framing.list_entries(io.BytesIO(header + data[8:])))
    return _only_variable((header + data[8:])[: first.end])["MCOS"][0, 0][0][-1]


def _node(values: Any, objects: MatlabObjects) -> Node:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    if issparse(values):
        return from_sparse("a sparse matrix", values)
    if not isinstance(values, np.ndarray) or isinstance(values, MatlabFunction) or not values.size:
        return None
    if isinstance(values, MatlabOpaque):
        values = values[0][-1]
        return objects.resolve(values) if is_reference(values) else None
    if is_numeric(values.dtype):
        return objects.resolve(values) if is_reference(values) else Variable.holding(values)
    if values.dtype.kind == "U":
        return str(values.item()) if values.size == 1 else None
    fields = values.dtype.names
    entries = [
        {field: _node(entry[field], objects) for field in fields} if fields else _node(entry, objects)
        for entry in values.ravel(order="F")
    ]
    return entries[0] if fields and len(entries) == 1 else Cells(values.shape, entries)
