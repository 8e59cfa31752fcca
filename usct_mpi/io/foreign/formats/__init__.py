"""What a file holds, in any format that is known here. Formats are told by content; nothing is unpickled."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from usct_mpi.core.errors import InputError
from usct_mpi.io import hdf5
from usct_mpi.io.foreign.formats import hdf5_files, json_files, mat_files, numpy_files, workbooks
from usct_mpi.io.foreign.formats.contents import Contents, Node, flattened, library_faults
from usct_mpi.io.text import read_text

_OTHER_FORMAT = "save it as MAT, NumPy, HDF5 or CSV"
_NEVER_READ: dict[bytes | tuple[bytes, ...], str] = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "is a pickle, which is never read since it can run code; save it with numpy.save"
    ),
    (b"# Created by Octave", b"Octave-1-"): "is in Octave's own format; save it with `save -v7`",
    b"version https://git-lfs": "is only a Git LFS pointer; fetch the file with `git lfs pull`",
    (
        b"\x1f\x8b",
        b"BZh9",
        b"\xfd7zXZ",
        b"7z\xbc\xaf",
        b"Rar!",
        b"\x28\xb5\x2f\xfd",
    ): "is compressed; unpack it first",
    (b"PAR1", b"ARROW1"): f"is a Parquet or Arrow file; {_OTHER_FORMAT}",
    b"TDSm": f"is LabVIEW's TDMS; {_OTHER_FORMAT}",
    (b"CDF\1", b"CDF\2"): f"is classic NetCDF; save it as NetCDF-4, or {_OTHER_FORMAT}",
    b"RIFF": f"is a sound file; {_OTHER_FORMAT}",
    (b"%PDF-", b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*"): f"is a picture; {_OTHER_FORMAT}",
}


def read_contents(path: Path, encoding: str | None = None) -> Contents:
    """The arrays in a file, large ones still unread, and its sheets. A text file is one sheet, named ""."""
    with library_faults(path):
        if reader := _binary_reader(path):
            return flattened(reader(path))
        text = read_text(path, encoding)
        tree = json_files.read(text)
        return Contents({}, {"": text}, {}) if tree is None else flattened(tree)


def _binary_reader(path: Path) -> Callable[[Path], dict[str, Node]] | None:
    if not path.is_file():
        raise InputError("is not a file; give one" if path.exists() else "no such file; check the name")
    with path.open("rb") as file:
        start = file.read(128)
    for magic, refusal in _NEVER_READ.items():
        if start.startswith(magic):
            raise InputError(refusal)
    if start.startswith(b"MATLAB 7.3") or hdf5.h5py.is_hdf5(path):
        return hdf5_files.read
    if start[124:] in (b"\0\1IM", b"\1\0MI") or start.startswith(b"MATLAB 5.0"):
        return mat_files.read_version_5
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return workbooks.read_xls
    if start.startswith(b"PK\3\4"):
        return _zip_reader(path)
    return mat_files.read_version_4 if mat_files.is_version_4(start) else None


def _zip_reader(path: Path) -> Callable[[Path], dict[str, Node]]:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return workbooks.read_xlsx
    if any(name.endswith(".npy") for name in members):
        return numpy_files.read_npz
    if "content.xml" in members or "xl/workbook.bin" in members:
        raise InputError("is a workbook in ODS or XLSB form; save it as XLSX or CSV")
    raise InputError("is an archive; unpack it first")
