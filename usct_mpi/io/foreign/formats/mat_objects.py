"""MATLAB's tables, and its other objects as structs of their properties.

In a MAT file an object is only a reference into a store: a cell array whose first entry is an index, and
whose entries from the third on are the values of all properties. MathWorks does not document it. The one
library that reads it, mat-io, needs a newer NumPy than the MPI stacks of most distributions are built for;
the layout below is as its authors describe it. An object that does not follow it is passed over.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from usct_mpi.io.foreign.formats.contents import Cells, Node, Variable

_REFERENCE_MARK = 0xDD000000
_STORED_VALUE = 1
_WITHOUT_NUMBERS = {"string", "datetime", "categorical", "calendarDuration", "missing"}


@dataclass(frozen=True)
class Reference:
    """An object's number, which is looked up once the whole store is at hand."""

    number: int


def is_reference(values: Any) -> bool:
    """A reference is a column: the mark, the number of axes, the shape, the objects' numbers, the class."""
    is_column = isinstance(values, np.ndarray) and values.size >= 6 and values.size == max(values.shape)
    return bool(is_column and values.dtype.kind == "u" and values.flat[0] == _REFERENCE_MARK)


class MatlabObjects:
    """The objects of one file. `read_store` is called when the first is met."""

    def __init__(self, read_store: Callable[[], Node]) -> None:
        self._read_store, self._is_reading = read_store, False
        self._store: Node = None
        self._found: dict[int, Node] = {}

    def resolve(self, reference: np.ndarray) -> Any:
        """The node that a reference stands for; while the store itself is read, a placeholder."""
        words = reference.ravel()
        numbers = words[2 + int(words[1]) : -1].tolist()
        node: Any = Cells((len(numbers),), [Reference(number) for number in numbers])  # type: ignore[misc]
        node = node.entries[0] if len(numbers) == 1 else node
        if self._is_reading:
            return node
        try:
            if self._store is None:
                self._is_reading, self._store = True, Cells((0,), [])
                self._store = self._read_store()
            return self._filled(node)
        except (ValueError, LookupError, TypeError, AttributeError):
            return None
        finally:
            self._is_reading = False

    def _filled(self, node: Any) -> Any:
        if isinstance(node, Reference):
            if node.number not in self._found:
                # Objects may refer to one another in a circle.
                self._found[node.number] = None
                self._found[node.number] = self._object(node.number)
            return self._found[node.number]
        if isinstance(node, Cells):
            return Cells(node.shape, [self._filled(entry) for entry in node.entries])
        return {name: self._filled(inner) for name, inner in node.items()} if isinstance(node, dict) else node

    def _object(self, number: int) -> Node:
        store: Any = self._store
        kind, places = _look_up(store.entries[0].load().tobytes(), number)
        if kind in _WITHOUT_NUMBERS:
            return None
        properties = {name: self._filled(store.entries[2 + place]) for name, place in places.items()}
        if kind == "table":
            return _columns(properties["varnames"], properties["data"], properties["props"]["VariableUnits"])
        if kind == "timetable":
            return _columns(*(properties["any"][name] for name in ("varNames", "data", "varUnits")))
        return replace(properties["millis"], unit="ms") if kind == "duration" else properties


def _look_up(index: bytes, number: int) -> tuple[str, dict[str, int]]:
    """An object's class, and the place of each property's value.

    The index has a version, a count of names and the offsets of its regions; then come the names, the
    classes (4 words each), one kind of property lists, the objects (6 words each) and the other kind.
    """
    words = np.frombuffer(index[: len(index) // 4 * 4], "<u4")
    offsets = words[2:7].astype(int)
    names = ["", *index[40 : offsets[0]].decode("latin1").split("\0")]
    classes, custom_lists, objects, usual_lists = np.split(words, offsets // 4)[1:5]
    kind, _, _, custom, usual, _ = objects[6 * number : 6 * number + 6].tolist()
    lists, at = custom_lists if custom else usual_lists, 0
    for _ in range(custom or usual):
        # A list is a count and that many triples, padded to eight bytes.
        at += (3 * int(lists[at]) + 2) // 2 * 2
    triples = lists[at + 1 : at + 1 + 3 * int(lists[at])].reshape(-1, 3).tolist()
    places = {names[name]: place for name, form, place in triples if form == _STORED_VALUE}
    return names[classes[4 * kind + 1]], places


def _columns(names: Cells, data: Cells, units: Cells | None) -> dict[str, Node]:
    stated = units.entries if units else [""] * len(names.entries)
    return {
        str(name): replace(column, unit=str(unit)) if unit and isinstance(column, Variable) else column
        for name, column, unit in zip(names.entries, data.entries, stated, strict=True)
    }
