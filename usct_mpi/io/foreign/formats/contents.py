"""The arrays and sheets of a file, under flat names.

Each format's reader gives a tree of `Node`s, in which a dict stands for a struct or a group. Only this module
decides what nested data mean, so they mean the same in every format.
"""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from usct_mpi.core.errors import InputError, about
from usct_mpi.io import hdf5
from usct_mpi.io.foreign.cells import as_text
from usct_mpi.io.foreign.lazy import stacked
from usct_mpi.io.foreign.limits import MOST_COLUMNS, check_fits_memory

# A cell array of unlike things is listed entry by entry, up to this many.
_MOST_LISTED = 16
# x1 and x2 are no series.
_SHORTEST_SERIES = 3
# What MATLAB and NumPy call the columns of a table that has no header.
NAMELESS_COLUMN = re.compile(r"(Var|f|col(umn)?_?)\d+")


@dataclass(frozen=True)
class Variable:
    """An array with its axes as its writer saw them. `open` holds it in memory only where the format must.

    `parts` are the entries of the cell or struct array that it was joined from.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Any]
    unit: str = ""
    parts: tuple["Variable", ...] = ()

    @classmethod
    def holding(cls, values: Any, name: str = "", unit: str = "") -> "Variable":
        return cls(name, values.shape, values.dtype, lambda: values, unit)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without its ones."""
        return tuple(n for n in self.shape if n != 1)

    def load(self) -> np.ndarray:
        check_fits_memory(self.name, self.shape)
        return np.asarray(self.open()[...])


class Cells(NamedTuple):
    """A cell array, a struct array or a list. The `entries` run down the columns, as in MATLAB."""

    shape: tuple[int, ...]
    entries: Sequence["Node"]


class Grid(NamedTuple):
    """A spreadsheet's rows of numbers, words and None."""

    rows: Sequence[Sequence[object]]


# None is an empty entry, or one that holds neither numbers nor words.
Node: TypeAlias = "Variable | Cells | Grid | dict[str, Node] | str | None"


class Contents(NamedTuple):
    """`parsed` keeps what was made of the sheets, since a long one is slow to parse."""

    variables: dict[str, Variable]
    sheets: dict[str, str]
    parsed: dict[Any, Any]


@contextmanager
def library_faults(path: Path) -> Iterator[None]:
    """On a damaged file the formats' libraries raise almost anything, and some only warn."""
    with about(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise hdf5.unreadable(error) from None


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "fiuc"


def from_sparse(name: str, matrix: Any) -> Variable:
    """What a sparse matrix leaves out was not measured."""

    def dense() -> np.ndarray:
        values = matrix.toarray()
        return np.where(values == 0, np.nan, values)

    if matrix.format == "csc":
        # SciPy trusts the indices otherwise.
        matrix.check_format()
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError(f"the columns of {name} are out of order")
    return Variable(name, matrix.shape, np.result_type(matrix.dtype, float), dense)


def flattened(tree: dict[str, Node]) -> Contents:
    """A field of a struct is named struct.field, and entry 2 of a cell array cells{2}.

    The variables shot1, shot2, shot3 are also found together, as if in a cell array named shot*.
    """
    found = [leaf for name, node in _with_series(tree).items() for leaf in _leaves(name, node)]
    return Contents(
        {name: leaf for name, leaf in found if isinstance(leaf, Variable) and leaf.size},
        {name: as_text(leaf.rows) for name, leaf in found if isinstance(leaf, Grid)},
        {},
    )


def joined(name: str, parts: Sequence[Variable], shape: tuple[int, ...] = ()) -> Variable | None:
    """One array from the `parts` of a cell array of this `shape`, if they fit together.

    Numbers, vectors and matrices of one size keep their places, with NaN for an empty part. Vectors of
    differing lengths, and narrow lists such as those of positions, follow one another.
    """
    full = [part for part in parts if part.size]
    if not full:
        return None
    outer, inner = tuple(n for n in shape if n > 1) or (len(parts),), full[0].sides
    dtype = np.result_type(*{part.dtype for part in full}, *[np.float32] * (len(full) < len(parts)))
    is_list = len(inner) == 2 and min(inner) <= MOST_COLUMNS
    if all(part.sides == inner for part in full) and not is_list:
        whole = Variable(name, (*outer, *inner), dtype, lambda: _in_place(parts, outer, inner, dtype))
        return replace(whole, unit=full[0].unit, parts=tuple(parts) if inner else ())
    if all(len(part.sides) <= 1 for part in full):
        width, across = 1, False
    elif any(len(part.shape) != 2 for part in full):
        return None
    else:
        rows, columns = (set(sides) for sides in zip(*(part.shape for part in full), strict=True))
        across = len(rows) == 1 and (len(columns) > 1 or min(rows) <= MOST_COLUMNS < min(columns))
        if len(rows if across else columns) > 1:
            return None
        width = min(rows if across else columns)

    def end_to_end() -> np.ndarray:
        return np.concatenate(
            [(part.load().T if across else part.load()).reshape(-1, width) for part in full]
        )

    count = sum(part.size for part in full) // width
    return Variable(name, (count, width), dtype, end_to_end, full[0].unit, tuple(parts))


def _in_place(
    parts: Sequence[Variable], outer: tuple[int, ...], inner: tuple[int, ...], dtype: np.dtype
) -> Any:
    def entry(index: int) -> np.ndarray:
        return parts[index].load().reshape(inner) if parts[index].size else np.full(inner, np.nan, dtype)

    if len(outer) == 1 and inner:
        return stacked(entry, (*outer, *inner), dtype)
    order = np.arange(len(parts)).reshape(outer, order="F")
    return np.array([entry(index) for index in order.flat], dtype).reshape(*outer, *inner)


def _with_series(fields: dict[str, Node]) -> dict[str, Node]:
    """A number that is missing from a run, such as that of a dead transmitter, leaves an empty entry."""
    series: dict[str, dict[int, Node]] = defaultdict(dict)
    for name, node in fields.items():
        match = re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name)
        if match and isinstance(node, Variable | dict) and not NAMELESS_COLUMN.fullmatch(name):
            series[f"{match[1]}*{match[3]}"][int(match[2])] = node
    found: dict[str, Node] = {}
    for name, members in series.items():
        run = range(min(members), max(members) + 1)
        numbers = run if len(run) < 1.25 * len(members) else sorted(members)
        if len(members) >= _SHORTEST_SERIES:
            found[name] = Cells((len(numbers),), [members.get(number) for number in numbers])
    return found | fields


def _leaves(name: str, node: Node) -> Iterator[tuple[str, Variable | Grid]]:
    if isinstance(node, Variable):
        yield name, replace(node, name=name)
    elif isinstance(node, Grid):
        yield name, node
    elif isinstance(node, dict):
        for field, inner in _with_series(node).items():
            yield from _leaves(f"{name}.{field}", inner)
    elif isinstance(node, Cells):
        yield from _cell_leaves(name, node)


def _cell_leaves(name: str, cells: Cells) -> Iterator[tuple[str, Variable | Grid]]:
    kinds = {type(entry) for entry in cells.entries if entry is not None}
    if len(cells.entries) == 1:
        yield from _leaves(name, cells.entries[0])
    elif kinds == {Variable, str} and len(cells.shape) == 2 and (grid := _as_grid(cells)):
        yield name, grid
    elif kinds - {str}:
        # Each entry is flattened alone, and what bears the same name in all of them is then joined.
        entries = [dict(_leaves("", entry)) for entry in cells.entries]
        for field in dict.fromkeys(field for entry in entries for field in entry):
            found = [(f"{name}{{{n}}}{field}", entry.get(field)) for n, entry in enumerate(entries, 1)]
            parts = [
                replace(leaf, name=own) if isinstance(leaf, Variable) else Variable.holding(np.empty(0), own)
                for own, leaf in found
            ]
            if whole := joined(name + field, parts, cells.shape):
                yield whole.name, whole
            elif len(parts) <= _MOST_LISTED and "*" not in name:
                yield from ((part.name, part) for part in parts)


def _as_grid(cells: Cells) -> Grid | None:
    """Single numbers and words, as MATLAB's readcell and xlsread give them."""
    if any(isinstance(entry, Variable) and entry.size > 1 for entry in cells.entries):
        return None
    values = [
        (entry.load().item() if entry.size else None) if isinstance(entry, Variable) else entry
        for entry in cells.entries
    ]
    return Grid([values[row :: cells.shape[0]] for row in range(cells.shape[0])])
