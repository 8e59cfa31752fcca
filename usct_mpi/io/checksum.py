"""A checksum over all that an HDF5 file holds, for files whose content cannot be checked in any other way."""

import zlib
from typing import Any

import numpy as np

from usct_mpi.core.deferred import blocks
from usct_mpi.core.errors import InputError
from usct_mpi.io import hdf5

_NAME = "checksum"


def write_checksum(file: Any) -> None:
    """Call this last, once all else is written."""
    file.attrs[_NAME] = _checksum(file)


def check_checksum(file: Any, mend: str) -> None:
    """A file that has none passes, since earlier releases wrote none."""
    if _NAME in file.attrs and hdf5.number(file, _NAME) != _checksum(file):
        raise InputError(f"was damaged or changed after it was written; {mend}")


def _checksum(file: Any) -> int:
    """The CRC-32 of the names, attributes, shapes and values of everything below the root."""
    names: list[str] = []
    file.visit(names.append)
    total = 0
    for name in sorted(names):
        item = file[name]
        attributes = {key: np.asarray(value).tolist() for key, value in sorted(item.attrs.items())}
        total = zlib.crc32(ascii((name, attributes)).encode(), total)
        if isinstance(item, hdf5.h5py.Dataset):
            total = zlib.crc32(ascii((item.shape, item.dtype.str)).encode(), total)
            if item.id.get_storage_size() < (item.size or 0) * item.dtype.itemsize:
                # It was never written, and may claim any size.
                continue
            for block in blocks(item) if item.shape else [()] * bool(item.size):
                values = np.asarray(item[block])
                data = ascii(values.tolist()).encode() if values.dtype.hasobject else values.tobytes()
                total = zlib.crc32(data, total)
    return total
