"""The framing of a MAT v5 file. SciPy trusts it, and on a wrong tag can crash the process.

SciPy also cannot list a file that holds a string, a datetime or a table, so the variables are listed here.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

HEADER_BYTES = 128
CELL, STRUCT, OBJECT, CHAR, SPARSE, FUNCTION, OPAQUE = 1, 2, 3, 4, 5, 16, 17
NUMBER_TYPES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
# How many elements of plain data follow an array's flags, shape and name, by its class.
_DATA_ELEMENTS = {CELL: 0, STRUCT: 2, OBJECT: 3, CHAR: 1, SPARSE: 3, FUNCTION: 0, OPAQUE: 1}
_DATA_ELEMENTS |= dict.fromkeys(NUMBER_TYPES, 1)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_BLOCK_BYTES = 2**16


class Entry(NamedTuple):
    """A variable, whose element lies between the offsets `start` and `end` of its file."""

    name: str
    kind: int
    shape: tuple[int, ...]
    is_complex: bool
    is_logical: bool
    start: int
    end: int


class _Element(NamedTuple):
    kind: int
    start: int
    end: int


class _Inflated:
    """Reading forwards in a compressed element. It is unpacked only as far as it is read."""

    def __init__(self, file: IO[bytes], element: _Element) -> None:
        self._file, self._at, self._end = file, element.start, element.end
        self._inflater, self._offset, self._held = zlib.decompressobj(), 0, b""

    def read(self, at: int, size: int) -> bytes:
        while True:
            dropped = min(at - self._offset, len(self._held))
            self._offset, self._held = self._offset + dropped, self._held[dropped:]
            if self._offset == at and len(self._held) >= size:
                return self._held[:size]
            packed = self._inflater.unconsumed_tail
            if not packed:
                packed = _Plain(self._file).read(self._at, min(_BLOCK_BYTES, self._end - self._at))
                self._at += len(packed)
            more = self._inflater.decompress(packed, _BLOCK_BYTES)
            if not (more or packed) or (self._inflater.eof and not more):
                raise ValueError(f"the compressed part that ends at byte {self._end} is cut short")
            self._held += more


class _Plain(NamedTuple):
    file: IO[bytes]

    def read(self, at: int, size: int) -> bytes:
        self.file.seek(at)
        return self.file.read(size)


def list_entries(file: IO[bytes]) -> Iterator[Entry]:
    """The variables, from their heads alone."""
    order = _byte_order(file)
    at = HEADER_BYTES
    for element in _elements(_Plain(file), order, at, file.seek(0, 2)):
        data, matrix = _opened(file, order, element)
        if head := _head(data, order, _elements(data, order, matrix.start, matrix.end)):
            flags, shape, name = head
            marks = bool(flags & _COMPLEX_FLAG), bool(flags & _LOGICAL_FLAG)
            yield Entry(name, flags & 0xFF, shape, *marks, element.start - 8, element.end)


def check_framing(file: IO[bytes]) -> None:
    """Raise a ValueError unless every element is whole and of a known type. Reads only the tags."""
    order = _byte_order(file)
    for element in _elements(_Plain(file), order, HEADER_BYTES, file.seek(0, 2)):
        data, matrix = _opened(file, order, element)
        _check_matrix(data, order, matrix)


def _byte_order(file: IO[bytes]) -> str:
    return "<" if _Plain(file).read(HEADER_BYTES - 2, 2) == b"IM" else ">"


def _opened(file: IO[bytes], order: str, element: _Element) -> tuple[_Plain | _Inflated, _Element]:
    if element.kind != _COMPRESSED:
        return _Plain(file), element
    data = _Inflated(file, element)
    return data, next(_elements(data, order, 0, 2**33))


def _elements(data: _Plain | _Inflated, order: str, at: int, end: int) -> Iterator[_Element]:
    """The type of each element between two offsets, and where its content starts and ends."""
    while at + 8 <= end:
        kind, size = struct.unpack(f"{order}II", data.read(at, 8))
        start, room = at + 8, end
        if kind >> 16:
            # Up to four bytes share the tag's eight.
            kind, size, start, room = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if start + size > room:
            raise ValueError(f"the part at byte {at} is cut short")
        yield _Element(kind, start, start + size)
        at = start + size if kind == _COMPRESSED else at + (start + size - at + 7) // 8 * 8


def _content(data: _Plain | _Inflated, element: _Element | None) -> bytes:
    if element is None or element.kind not in _PLAIN_TYPES or element.end - element.start > _BLOCK_BYTES:
        raise ValueError(f"the array at byte {element.start if element else 0} is malformed")
    return data.read(element.start, element.end - element.start)


def _head(
    data: _Plain | _Inflated, order: str, parts: Iterator[_Element]
) -> tuple[int, tuple[int, ...], str] | None:
    """An array's flags, shape and name; None for an empty one. An opaque object states no shape."""
    if (first := next(parts, None)) is None:
        return None
    flags, _ = struct.unpack(f"{order}II", _content(data, first))
    second, third = (_content(data, next(parts, None)) for _ in range(2))
    if flags & 0xFF == OPAQUE:
        return flags, (1, 1), second.decode("latin1")
    shape = struct.unpack(f"{order}{len(second) // 4}i", second)
    if min(shape, default=-1) < 0:
        raise ValueError(f"the array at byte {first.start} has no valid shape")
    return flags, shape, third.decode("latin1")


def _check_matrix(data: _Plain | _Inflated, order: str, matrix: _Element) -> None:
    malformed = ValueError(f"the array at byte {matrix.start} is malformed")
    parts = _elements(data, order, matrix.start, matrix.end)
    if matrix.kind != _MATRIX:
        raise malformed
    if (head := _head(data, order, parts)) is None:
        return
    kind, count = head[0] & 0xFF, math.prod(head[1])
    if kind not in _DATA_ELEMENTS:
        raise malformed
    has_imaginary_part = bool(head[0] & _COMPLEX_FLAG) and kind in (SPARSE, *NUMBER_TYPES)
    field_width, fields = 1, 1
    for left in range(_DATA_ELEMENTS[kind] + has_imaginary_part, 0, -1):
        part = next(parts, None)
        if part is None or part.kind not in _PLAIN_TYPES:
            raise malformed
        if kind in (STRUCT, OBJECT) and left == 2:
            (field_width,) = struct.unpack(f"{order}i", _content(data, part))
        elif kind in (STRUCT, OBJECT) and left == 1:
            fields = (part.end - part.start) // max(field_width, 1)
        elif kind == CHAR and count > max(part.end - part.start, _BLOCK_BYTES):
            raise malformed
    if field_width < 1 or (not fields and count > _BLOCK_BYTES):
        raise malformed
    nested = count * fields if kind in (CELL, STRUCT, OBJECT) else int(kind in (FUNCTION, OPAQUE))
    for _ in range(nested):
        if (part := next(parts, None)) is None:
            raise malformed
        _check_matrix(data, order, part)
    # SciPy reads on from here, and not from the stated end.
    if next(parts, None):
        raise malformed
