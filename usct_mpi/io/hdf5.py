"""What all of our HDF5 formats share: the header, the checks on reading, and safe writing."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError, about
from usct_mpi.io.atomic import PathLike, replacing
from usct_mpi.io.hdf5_trial import check_survivable
from usct_mpi.parallel.launch import launched_ranks

# Many cluster file systems refuse locks, and we need none: no file is changed once it has its name.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
if (launched_ranks() or 1) > 1:
    # Debian's h5py does not recognise srun, and would load its serial flavour.
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

import h5py

VERSION = 1
# Far above any real scan, so a file that claims more is damaged.
LARGEST_DATASET_BYTES = 2**44
LARGEST_LOADED_BYTES = 2**36
# h5py maps most of HDF5's errors to these. The last comes of a group in place of a dataset, or the reverse.
_READ_FAULTS = (
    OSError,
    LookupError,
    RuntimeError,
    ValueError,
    TypeError,
    OverflowError,
    MemoryError,
    AttributeError,
)


@contextmanager
def read_faults(path: PathLike) -> Iterator[None]:
    """Whatever goes wrong while reading `path` becomes one message that names it."""
    with about(path):
        try:
            yield
        except InputError:
            raise
        except _READ_FAULTS as error:
            raise unreadable(error) from None


def unreadable(error: Exception) -> InputError:
    """The message for what a library raised while it read a file."""
    if isinstance(error, PermissionError):
        return InputError("may not be read; check its permissions")
    if isinstance(error, MemoryError):
        return InputError("does not fit in memory; allow more, or check that the file is not damaged")
    cause = " ".join(str(error).split())[:200] or type(error).__name__
    return InputError(f"cannot be read ({cause}); it may be damaged or only partly copied")


def opened(path: PathLike) -> h5py.File:
    """Any HDF5 file, for reading."""
    check_survivable(Path(path), _for_reading)
    return _for_reading(path)


def _for_reading(path: PathLike) -> h5py.File:
    return h5py.File(path, "r")


@contextmanager
def open_file(path: PathLike, kind: str | None = None) -> Iterator[h5py.File]:
    """Open an HDF5 file, which must be a usct-`kind` file if that is given."""
    if Path(path).is_dir():
        raise InputError("is a folder; name a file in it")
    if not Path(path).is_file():
        raise InputError("no such file; check the name")
    if not h5py.is_hdf5(path):
        mend = "`usct import` makes scans from other formats, and usct_mpi.write_image images from arrays"
        raise InputError(f"is no HDF5 file; {mend}")
    with opened(path) as file:
        if kind:
            _check_header(file, kind)
        if kind in ("image", "checkpoint"):
            _check_groups(file)
        yield file


@contextmanager
def reading(path: PathLike, kind: str | None = None) -> Iterator[h5py.File]:
    """`open_file` under `read_faults`, for a block that does nothing but read."""
    with read_faults(path), open_file(path, kind) as file:
        yield file


@contextmanager
def writing(path: PathLike, kind: str) -> Iterator[h5py.File]:
    """Create a usct-`kind` file that replaces `path` only once it is complete."""
    with replacing(path) as draft, creating(draft, kind) as file:
        yield file


@contextmanager
def creating(draft: Path, kind: str) -> Iterator[h5py.File]:
    # Through a Python file, a full disk is an ordinary OSError; HDF5's own driver can crash on it.
    with draft.open("wb+") as stream, h5py.File(stream, "w") as file:
        file.attrs["format"] = f"usct-{kind}"
        file.attrs["version"] = VERSION
        yield file


def is_ours(path: PathLike) -> bool:
    try:
        return bool(file_kind(path))
    except InputError:
        return False


def file_kind(path: PathLike) -> str:
    """What one of our files holds: "scan", "image" and so on."""
    with reading(path) as file:
        return _kind(file)


def text(node: h5py.HLObject, name: str, default: str = "") -> str:
    value = _single(node, name, default)
    return " ".join(
        (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ").split()
    )


def number(node: h5py.HLObject, name: str) -> float | None:
    value = _single(node, name, None)
    try:
        # NumPy would drop an imaginary part, where Python refuses it.
        return None if value is None else float(value.item() if isinstance(value, np.generic) else value)
    except (TypeError, ValueError):
        raise InputError(
            f"the attribute {name} is {text(node, name)[:60]!r}; make it a plain number"
        ) from None


def write_record(node: h5py.Group, record: dict[str, Any]) -> None:
    if record:
        node["record"] = np.bytes_(json.dumps(record, indent=1, default=_plain))


def read_record(node: h5py.Group) -> dict[str, Any]:
    try:
        return dict(json.loads(dataset(node, "record")[()])) if "record" in node else {}
    except (TypeError, ValueError):
        raise InputError("the dataset record is no JSON object; remove it") from None


def dataset(node: h5py.Group, name: str) -> h5py.Dataset:
    found = node.get(name)
    if not isinstance(found, h5py.Dataset) or found.shape is None:
        raise InputError(f"has no dataset {name}; add it (see docs/files.md)")
    check_size(name, found.shape, found.dtype, LARGEST_DATASET_BYTES)
    return found


def array(node: h5py.Group, name: str) -> np.ndarray:
    found = dataset(node, name)
    check_size(name, found.shape, found.dtype, LARGEST_LOADED_BYTES)
    return np.asarray(found[()])


def check_size(name: str, shape: tuple[int, ...], dtype: np.dtype, limit: int) -> None:
    if math.prod(shape) * dtype.itemsize > limit:
        raise InputError(
            f"{name} claims the shape {shape}, which is over the limit of {limit // 2**30:,} GiB; "
            "the file may be damaged"
        )


def _single(node: h5py.HLObject, name: str, default: Any) -> Any:
    """An attribute's one value; MATLAB wraps it in an array."""
    value = node.attrs.get(name, default)
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _check_groups(node: h5py.Group) -> None:
    """To look for a name in a dataset, h5py would read it row by row, however long it claims to be."""
    for name in {"history", "state", "stages", "images"}.intersection(node):
        group = _group(node, name)
        for image in group if name in ("stages", "images") else ():
            _check_groups(_group(group, image))


def _group(node: h5py.Group, name: str) -> h5py.Group:
    if not isinstance(found := node.get(name), h5py.Group):
        raise InputError(f"{name} must be a group (see docs/files.md); the file may be damaged")
    return found


def _kind(file: h5py.File) -> str:
    if not text(file, "format").startswith("usct-"):
        raise InputError(
            'has no root attribute format = "usct-scan" or "usct-image"; add it, or use `usct import`'
        )
    return text(file, "format").removeprefix("usct-")


def _check_header(file: h5py.File, kind: str) -> None:
    if _kind(file) != kind:
        raise InputError(f"is a {text(file, 'format')} file; a usct-{kind} file is needed here")
    version = number(file, "version")
    if version is None:
        raise InputError(f"has no root attribute version; add version = {VERSION}")
    if version > VERSION:
        raise InputError(
            f"has format version {version:g}, and this release reads {VERSION}; upgrade usct-mpi"
        )
