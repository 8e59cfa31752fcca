"""Reading and writing scan files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from usct_mpi.core.arguments import check_path, check_type
from usct_mpi.core.deferred import Deferred, blocks
from usct_mpi.core.errors import InputError, about
from usct_mpi.core.scan import FACES, MEASUREMENTS, Scan, loaded, measurements
from usct_mpi.io import hdf5
from usct_mpi.io.atomic import PathLike

# The names of a complex number's parts, in lower case. h5py itself converts floats that are called r and i.
_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))


def read_scan(path: PathLike) -> Scan:
    """Read a whole scan file into memory. The layout is in docs/files.md; `usct import` converts others.

    Example:
        >>> import usct_mpi
        >>> usct_mpi.write_scan("scan.h5", usct_mpi.Scan([[0, 0]], [[0.15, 0]], [[1e-4]]))
        >>> usct_mpi.read_scan("scan.h5").travel_times
        array([[0.0001]])
    """
    check_path(path)
    with open_scan(path) as scan, about(path):
        for name, values in measurements(scan).items():
            hdf5.check_size(name, values.shape, values.dtype, hdf5.LARGEST_LOADED_BYTES)
        return loaded(scan)


@contextmanager
def open_scan(path: PathLike) -> Iterator[Scan]:
    """A scan whose measurements stay in the file until they are indexed."""
    with ExitStack() as stack:
        with hdf5.read_faults(path):
            scan = _describe(path, stack.enter_context(hdf5.open_file(path, "scan")))
        yield scan


def write_scan(path: PathLike, scan: Scan) -> None:
    """Write a scan file. An existing file is replaced only once the new one is complete.

    The scan needs travel times, fields or traces. Under MPI, call this on one rank.

    Example:
        >>> import usct_mpi
        >>> usct_mpi.write_scan("scan.h5", usct_mpi.Scan([[0, 0]], [[0.15, 0]], [[1e-4]]))
    """
    check_path(path)
    check_type("scan", scan, Scan)
    if not measurements(scan):
        raise InputError(f"{path}: a scan file needs travel_times, fields or traces; add one to the scan")
    with hdf5.writing(path, "scan") as file:
        if scan.water_speed is not None:
            file.attrs["water_speed"] = scan.water_speed
        for name in ("transmitters", "receivers", "slice_z", "frequencies", *FACES):
            if getattr(scan, name) is not None:
                file[name] = getattr(scan, name)
        for name, values in measurements(scan).items():
            stored = file.create_dataset(name, values.shape, values.dtype)
            for block in blocks(values):
                stored[block] = values[block]
        if scan.fields is not None:
            file["fields"].attrs["beam"] = scan.beam
        if scan.traces is not None:
            file["traces"].attrs.update(sample_rate=scan.sample_rate, start_time=scan.start_time)
            if scan.demodulation_frequency is not None:
                file["traces"].attrs["demodulation_frequency"] = scan.demodulation_frequency
        hdf5.write_record(file, scan.record)


def native_type(stored: np.dtype) -> np.dtype:
    """The type to compute in. MATLAB writes complex numbers as (real, imag), and digitisers as (I, Q)."""
    return np.result_type(stored[0], np.complex64) if _is_complex(stored) else stored.newbyteorder("=")


def native(values: np.ndarray) -> np.ndarray:
    dtype = native_type(values.dtype)
    if _is_complex(values.dtype):
        real, imaginary = values.dtype.names
        values = values[real] + 1j * values[imaginary]
    return np.asarray(values, dtype)


def _is_complex(stored: np.dtype) -> bool:
    names = tuple(name.lower() for name in stored.names or ())
    return names in _PARTS and all(stored[part].kind in "fiu" for part in (0, 1))


def _describe(path: PathLike, file: Any) -> Scan:
    content: dict[str, Any] = {name: _deferred(path, file, name) for name in MEASUREMENTS if name in file}
    if not content:
        raise InputError("holds none of travel_times, fields and traces; add one")
    content |= {name: hdf5.array(file, name) for name in ("slice_z", "frequencies") if name in file}
    content |= {name: file.attrs[name] for name in FACES if name in file.attrs}
    content |= {name: hdf5.array(file, name) for name in FACES if name in file}
    if "fields" in file:
        content["beam"] = hdf5.text(file["fields"], "beam", "point")
    if "traces" in file:
        content["sample_rate"] = _number(file, file["traces"], "sample_rate")
        content["start_time"] = _number(file, file["traces"], "start_time") or 0.0
        content["demodulation_frequency"] = _number(file, file["traces"], "demodulation_frequency")
    return Scan(
        _positions(file, "transmitters"),
        _positions(file, "receivers"),
        water_speed=_number(file, file, "water_speed"),
        record=hdf5.read_record(file),
        **content,
    )


def _deferred(path: PathLike, file: Any, name: str) -> Deferred:
    stored = hdf5.dataset(file, name)

    def read(index: tuple[Any, ...]) -> np.ndarray:
        with hdf5.read_faults(path):
            return native(np.asarray(stored[index]))

    return Deferred(stored.shape, native_type(stored.dtype), read)


def _positions(file: Any, name: str) -> np.ndarray:
    positions = hdf5.array(file, name)
    if positions.ndim == 2 and 2 <= len(positions) <= 3 < positions.shape[1]:
        raise InputError(
            f"{name} has shape {positions.shape}; give one row of x, y[, z] for each element. MATLAB's "
            "h5write reverses the axes, so there write permute(A, ndims(A):-1:1) for every array"
        )
    return positions


def _number(file: Any, owner: Any, name: str) -> float | None:
    """An attribute of `owner`. Files written by hand may have it at the root, or as a dataset there."""
    for node in (owner, file):
        if name in node.attrs:
            return hdf5.number(node, name)
    if name not in file:
        return None
    value = hdf5.array(file, name)
    if value.size != 1 or value.dtype.kind not in "fiu":
        raise InputError(f"the dataset {name} is not one number; make it an attribute that is")
    return float(value.item())
