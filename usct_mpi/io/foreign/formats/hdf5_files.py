"""HDF5 files: plain ones, MAT v7.3, and those of Octave's `save -hdf5`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from usct_mpi.core.deferred import Deferred
from usct_mpi.io import hdf5
from usct_mpi.io.foreign.formats.contents import (
    Cells,
    Node,
    Variable,
    from_sparse,
    is_numeric,
    library_faults,
)
from usct_mpi.io.foreign.formats.mat_objects import MatlabObjects, is_reference
from usct_mpi.io.foreign.formats.numpy_files import array_node
from usct_mpi.io.foreign.lazy import permuted
from usct_mpi.io.foreign.limits import check_fits_memory
from usct_mpi.io.scan_file import native, native_type

_h5py = hdf5.h5py
_NUMBER_CLASSES = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
# Up to this many numbers are read at once, which is quicker than opening the file again.
_FEW = 4096


def read(path: Path) -> dict[str, Node]:
    with hdf5.opened(path) as file:
        return _Walk(path, file).group(file)


class _Walk:
    """Links and references may lead to one item by many ways, or in a circle; each is read once."""

    def __init__(self, path: Path, file: Any) -> None:
        self._path, self._seen = path, dict[Any, Node]()
        self._objects = MatlabObjects(lambda: self._cells(file["#subsystem#/MCOS"]))

    def node(self, item: Any) -> Node:
        if not isinstance(item, _h5py.Group | _h5py.Dataset):
            return None
        key = hash(item.id)
        if key not in self._seen:
            self._seen[key] = None
            self._seen[key] = self._dataset(item) if isinstance(item, _h5py.Dataset) else self._folder(item)
        return self._seen[key]

    def group(self, group: Any) -> dict[str, Node]:
        """Its items, and the numbers among its attributes and theirs, such as a sample rate."""
        tree = _attributes(group, "")
        for name in group:
            if isinstance(name, str) and not name.startswith("#"):
                tree[name] = self.node(item := group.get(name))
                tree |= _attributes(item, f"{name}.") if isinstance(item, _h5py.Dataset) else {}
        return tree

    def _folder(self, group: Any) -> Node:
        kind = hdf5.text(group, "MATLAB_class")
        if "MATLAB_sparse" in group.attrs:
            return _sparse(group) if kind in _NUMBER_CLASSES else None
        if "OCTAVE_NEW_FORMAT" in group.attrs:
            return self._octave_variable(group["value"])
        if kind == "function_handle":
            return None
        fields = self.group(group)
        # The fields of a struct array are arrays of references, with no class of their own.
        if kind and fields and all("MATLAB_class" not in group[name].attrs for name in group):
            columns = {name: cells for name, cells in fields.items() if isinstance(cells, Cells)}
            rows = zip(*(cells.entries for cells in columns.values()), strict=True)
            entries: list[Node] = [dict(zip(columns, row, strict=True)) for row in rows]
            return Cells(next(iter(columns.values())).shape, entries) if columns else fields
        return fields

    def _octave_variable(self, value: Any) -> Node:
        if isinstance(value, _h5py.Dataset):
            return None if "OCTAVE_EMPTY_MATRIX" in value.parent.attrs else self._numbers(value, reverse=True)
        fields = self.group(value)
        if "dims" not in fields:
            return fields
        shape = tuple(hdf5.array(value, "dims").tolist())[::-1]
        return Cells(shape, [fields[name] for name in sorted(fields) if name.startswith("_")])

    def _dataset(self, stored: Any) -> Node:
        kind = hdf5.text(stored, "MATLAB_class")
        if not stored.size or "MATLAB_empty" in stored.attrs:
            return None
        if _h5py.check_ref_dtype(stored.dtype):
            return self._cells(stored)
        if kind == "char" and max(stored.shape) == stored.size <= _FEW:
            return stored[()].astype("<u2").tobytes().decode("utf-16-le", "replace")
        if stored.dtype.kind == "u" and stored.size <= _FEW and kind and is_reference(stored[()]):
            return self._objects.resolve(stored[()])
        if _h5py.check_vlen_dtype(stored.dtype) not in (None, str, bytes):
            check_fits_memory(stored.name, stored.shape)
            return Cells(stored.shape[::-1], [Variable.holding(row) for row in stored[()].ravel()])
        return self._numbers(stored, reverse=bool(kind)) if kind in ("", *_NUMBER_CLASSES) else None

    def _cells(self, stored: Any) -> Cells:
        check_fits_memory(stored.name, stored.shape)
        file = stored.file
        targets = (file[reference] if reference else None for reference in np.ravel(stored[()]))
        return Cells(stored.shape[::-1], [self.node(target) for target in targets])

    def _numbers(self, stored: Any, reverse: bool) -> Node:
        """MATLAB and Octave store the axes in reverse."""
        dtype = native_type(stored.dtype)
        if not (is_numeric(dtype) or dtype.names):
            return None
        read: Callable[[tuple[Any, ...]], np.ndarray]
        if stored.size <= _FEW and is_numeric(dtype):
            read = native(np.asarray(stored[()])).__getitem__
        else:
            read = partial(_read, self._path, stored.name)
        values = Deferred(stored.shape, dtype, read)
        if not is_numeric(dtype):
            return array_node(stored.shape, dtype, lambda: values[...])
        unit = hdf5.text(stored, "units") or hdf5.text(stored, "unit")
        return Variable.holding(permuted(values, range(values.ndim)[::-1]) if reverse else values, unit=unit)


def _attributes(item: Any, prefix: str) -> dict[str, Node]:
    found: dict[str, Node] = {}
    for name in item.attrs:
        if isinstance(name, str) and not name.startswith(("MATLAB_", "OCTAVE_", "_")):
            stored = item.attrs.get_id(name)
            if stored.dtype.kind in "fiu" and stored.shape is not None:
                found[prefix + name] = Variable.holding(np.asarray(item.attrs[name]))
    return found


def _sparse(group: Any) -> Node:
    """MATLAB stores compressed columns. A matrix of zeros has no `data`."""
    from scipy.sparse import csc_matrix

    if "data" not in group:
        return None
    data, rows, starts = (hdf5.array(group, name).ravel() for name in ("data", "ir", "jc"))
    shape = (int(hdf5.number(group, "MATLAB_sparse") or 0), len(starts) - 1)
    return from_sparse(group.name, csc_matrix((native(data), rows.astype(int), starts.astype(int)), shape))


def _read(path: Path, name: str, index: tuple[Any, ...]) -> np.ndarray:
    with library_faults(path), _h5py.File(path, "r") as file:
        return native(np.asarray(file[name][index]))
