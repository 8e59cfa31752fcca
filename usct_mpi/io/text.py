"""Decoding text as editors and spreadsheets save it."""

import codecs
import logging
import os
import re
from pathlib import Path

from usct_mpi.core.errors import InputError, about
from usct_mpi.io.atomic import PathLike

LARGEST_TEXT_BYTES = 2**30

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]

_log = logging.getLogger(__name__)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A file's text with plain line ends. A byte-order mark outranks `encoding`, which is else inferred."""
    with about(path):
        data = _read_bytes(Path(path))
        marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        encoding = marked or encoding or _unmarked_unicode(data)
        text = _decode(data, encoding or _code_page(data))
        # DOS programs end a file with Ctrl-Z, and files that were joined keep their marks.
        text = text.rstrip("\x1a\0").replace("\ufeff", "")
        if "\0" in text:
            raise InputError("is not text, nor any other format known here; check the name")
    if encoding is None:
        _log.info(f"{path}: is not Unicode; read as {_code_page(data)}")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def from_any_locale(argument: str) -> str:
    """An argument as it was typed, also if it came as UTF-8 into a locale that knows only ASCII."""
    return argument.encode(errors="surrogateescape").decode(errors="surrogateescape")


def path_in_any_locale(name: str) -> Path:
    """The path that a text file names. Where the locale lacks its letters, they are taken as UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return Path(os.fsdecode(name.encode(errors="replace")))
    return Path(name)


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError("is not a file; give one" if path.exists() else "no such file; check the name")
        if path.stat().st_size > LARGEST_TEXT_BYTES:
            raise InputError("is over the limit of 1 GiB for text; save it as HDF5, MAT or NumPy")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check its name and permissions") from None


def _unmarked_unicode(data: bytes) -> str | None:
    start = data[:4096]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(data: bytes) -> str:
    """Western Windows, unless whole words lie outside ASCII: a lone µ or é is too little to detect from."""
    words = re.findall(rb"[\x80-\xff]{3,}", data[: 2**16])
    if not words:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(data[: 2**16], cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"


def _decode(data: bytes, encoding: str) -> str:
    # A stray byte in a title or a comment harms nothing, and in a value it is refused by line later.
    try:
        return data.decode(encoding, errors="replace")
    except (LookupError, UnicodeError):
        raise InputError(f"{encoding!r} is no text encoding; use a name such as utf-8 or cp1252") from None
