"""A text file as a grid of cells, each a number, a word or empty."""

import re
from array import array
from collections import Counter
from dataclasses import dataclass

import numpy as np

from usct_mpi.io.foreign.cells import Dialect, detect_dialect, is_comment
from usct_mpi.io.foreign.limits import check_fits_memory

_UNIT_IN_CELL = re.compile(r"(?<=\d) ?([cmnuµμ]?[ms])\b(?!/)")
_MOST_LINES_IN_CELL = 5


@dataclass(frozen=True)
class Sheet:
    """A row for each line that is not blank or a comment. `unit` was typed beside every number."""

    lines: list[str]
    line_numbers: list[int]
    dialect: Dialect
    unit: str
    lengths: np.ndarray
    values: np.ndarray
    filled: np.ndarray
    is_text: np.ndarray

    def line(self, row: int) -> str:
        return self.lines[self.line_numbers[row] - 1]

    def cells(self, row: int) -> list[str]:
        cells = self.dialect.split(self.line(row))
        return cells + [""] * (self.values.shape[1] - len(cells))


def parse_sheet(text: str, decimal: str | None, *, is_comma_column: bool) -> Sheet:
    text, unit = _without_cell_units(text)
    lines = _with_cells_joined(text.split("\n"))
    dialect = Dialect("\t", ",") if is_comma_column else detect_dialect(lines, decimal)
    line_numbers = [n for n, line in enumerate(lines, 1) if line.strip(" ") and not is_comment(line)]
    lengths, values, filled, is_text = array("q"), array("d"), array("b"), array("b")
    for n in line_numbers:
        cells = dialect.split(lines[n - 1])
        numbers = list(map(dialect.number, cells))
        lengths.append(len(cells))
        values.extend([np.nan if number is None else number for number in numbers])
        filled.extend([cell.strip("-") != "" for cell in cells])
        is_text.extend([number is None for number in numbers])
    width = max(lengths, default=0)
    check_fits_memory("the table", (len(lengths), width))
    present = np.arange(width) < np.array(lengths)[:, None]
    grids = _grid(values, present, np.nan), _grid(filled, present, False), _grid(is_text, present, False)
    return Sheet(lines, line_numbers, dialect, unit, np.array(lengths), *grids)


def _grid(cells: array, present: np.ndarray, empty: float) -> np.ndarray:
    grid = np.full(present.shape, empty)
    grid[present] = cells
    return grid


def _without_cell_units(text: str) -> tuple[str, str]:
    """Cells such as `12.5 mm` lose their unit, if all have the same."""
    sample = text[-10_000:]
    if len(_UNIT_IN_CELL.findall(sample)) < max(3, sample.count("\n") / 2):
        return text, ""
    ((unit, _),) = Counter(_UNIT_IN_CELL.findall(sample)).most_common(1)
    return _UNIT_IN_CELL.sub(lambda match: "" if match[1] == unit else match[0], text), unit


def _with_cells_joined(lines: list[str]) -> list[str]:
    """A quoted cell with line breaks goes on one line. Blank lines keep the numbering."""
    unclosed = [n for n, line in enumerate(lines) if line.count('"') % 2]
    for first, last in zip(unclosed[::2], unclosed[1::2], strict=False):
        if last - first < _MOST_LINES_IN_CELL and re.search(r'(^|[,;\t])"[^"]*$', lines[first]):
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return lines
