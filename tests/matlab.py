"""Writers of MAT files with nested variables and objects, since SciPy writes neither version 7.3 nor objects.

A dict is a struct, an array of objects a cell array, and an array of records a struct array.
"""

import io
import itertools
import struct
from typing import NamedTuple

import h5py
import numpy as np
from scipy.io import savemat
from scipy.sparse import issparse


class Instance(NamedTuple):
    """An object of a class such as table or string."""

    kind: str
    properties: dict


def cells(parts, shape=(1, -1)):
    array = np.empty(len(parts), object)
    for n, part in enumerate(parts):
        array[n] = part
    return array.reshape(shape)


def structs(entries):
    array = np.empty((1, len(entries)), [(name, object) for name in entries[0]])
    array[0] = [tuple(entry.values()) for entry in entries]
    return array


def table(columns):
    properties = {"data": cells([np.reshape(values, (-1, 1)) for values in columns.values()])}
    properties |= {"varnames": cells(list(columns)), "props": {"VariableUnits": np.empty((0, 0), object)}}
    return Instance("table", properties)


def _reference(number):
    return np.array([[0xDD000000, 2, 1, 1, number, number]], np.uint32).T


def _store(instances):
    """The cell array with all objects' properties. Each object has a class of its own."""
    names = list(dict.fromkeys(name for each in instances for name in (each.kind, *each.properties)))
    places, classes, objects, lists = itertools.count(), [0] * 4, [0] * 6, [0, 0]
    for number, (kind, properties) in enumerate(instances, 1):
        classes += [0, 1 + names.index(kind), 0, 0]
        objects += [number, 0, 0, 0, number, number]
        lists += [
            len(properties),
            *(n for name in properties for n in (1 + names.index(name), 1, next(places))),
        ]
        lists += [0] * (len(lists) % 2)
    text = "".join(name + "\0" for name in names).encode()
    regions = [
        text + bytes(-len(text) % 8),
        *(np.array(r, "<u4").tobytes() for r in (classes, [], objects, lists)),
    ]
    offsets = 40 + np.cumsum([len(region) for region in regions])
    index = np.array([4, len(names), *offsets, *[offsets[-1]] * 3], "<u4").tobytes() + b"".join(regions)
    values = [value for each in instances for value in each.properties.values()]
    return cells([np.frombuffer(index, np.uint8)[:, None], np.empty((0, 0)), *values], (-1, 1))


def _tagged(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _element(name, value):
    """One variable as SciPy writes it, or with no name as a part of another."""
    savemat(stream := io.BytesIO(), {name or "a": value})
    data = stream.getvalue()[128:]
    return data if name else data.replace(b"\1\0\1\0a\0\0\0", _tagged(1, b""), 1)


def _opaque(name, kind, content):
    words = b"".join(_tagged(1, word.encode()) for word in (name, "MCOS", kind))
    return _tagged(14, _tagged(6, struct.pack("<II", 17, 0)) + words + _element("", content))


def save_version_5(path, variables):
    parts, instances = [], []
    for name, value in variables.items():
        if isinstance(value, Instance):
            instances.append(value)
            parts.append(_opaque(name, value.kind, _reference(len(instances))))
        else:
            parts.append(_element(name, value))
    if instances:
        head = _tagged(6, struct.pack("<II", 2, 0)) + _tagged(5, struct.pack("<ii", 1, 1)) + _tagged(1, b"")
        field = struct.pack("<HHi", 5, 4, 5) + _tagged(1, b"MCOS\0")
        inner = b"\0\1IM\0\0\0\0" + _tagged(
            14, head + field + _opaque("", "FileWrapper__", _store(instances))
        )
        parts.append(_element("", np.frombuffer(inner, np.uint8)[None]))
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + b"".join(parts))


def save_version_73(path, variables):
    """A user block, reversed axes, complex numbers as (real, imag), and references for what is nested."""
    instances, numbers = [], itertools.count()

    def references(array):
        targets = [put(f"#refs#/{next(numbers)}", entry).ref for entry in array.T.flat]
        return np.array(targets, h5py.ref_dtype).reshape(array.T.shape)

    def put(name, value):
        if isinstance(value, Instance):
            instances.append(value)
            node, kind = file.create_dataset(name, data=_reference(len(instances)).T), value.kind
        elif isinstance(value, dict):
            node, kind = file.create_group(name), "struct"
            for field, inner in value.items():
                put(f"{name}/{field}", inner)
        elif isinstance(value, str):
            node, kind = file.create_dataset(name, data=np.array([[*map(ord, value)]], "u2").T), "char"
        elif issparse(value):
            node, kind = file.create_group(name), "double"
            node.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif not (value := np.atleast_2d(value)).size:
            node, kind = file.create_dataset(name, data=np.array(value.shape, "u8")), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        elif value.dtype.names:
            node, kind = file.create_group(name), "struct"
            node.update({field: references(value[field]) for field in value.dtype.names})
        elif value.dtype == object:
            node, kind = file.create_dataset(name, data=references(value)), "cell"
        else:
            kind = {"float64": "double", "float32": "single"}.get(value.real.dtype.name, value.dtype.name)
            if value.dtype.kind == "c":
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            node = file.create_dataset(name, data=value.T, compression="gzip" if value.size > 100 else None)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(name, value)
        if instances:
            put("#subsystem#/MCOS", _store(instances))
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {"5": save_version_5, "7.3": save_version_73}
