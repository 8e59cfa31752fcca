"""Finding the block of numbers in a text file, among titles, headers, comments and empty rows."""

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.cells import Dialect
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.sheet import Sheet, parse_sheet

_SUMMARY = re.compile(r"((grand )?total|sum|mean|average|median|min|max|std|count)s?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Numbers with the words around them.

    Args:
        values: Rows and columns, or an array of more axes.
        columns, rows, title: The header, a column of words, and the text above the header.
        filled: Which cells of a sheet were not empty.
        shot_lengths: How many rows each entry gave, if the table was joined from a cell or struct array.
        label_columns: Those whose numbers were read from words such as tx3.
        is_chosen: Whether the user named the columns, and so their order.
    """

    values: np.ndarray
    columns: tuple[str, ...] = ()
    rows: tuple[str, ...] = ()
    title: str = ""
    filled: np.ndarray | None = None
    shot_lengths: tuple[int, ...] = ()
    label_columns: tuple[int, ...] = ()
    is_chosen: bool = False

    def take_columns(self, chosen: list[int]) -> "Table":
        return replace(
            self,
            values=self.values[:, chosen],
            columns=tuple(self.columns[column] for column in chosen if self.columns),
            filled=None if self.filled is None else self.filled[:, chosen],
            label_columns=tuple(n for n, column in enumerate(chosen) if column in self.label_columns),
        )

    def without_gaps(self) -> "Table":
        """The table without its empty rows and columns."""
        if self.filled is None:
            return self
        kept = self.filled.any(axis=1)
        table = replace(self, values=self.values[kept], rows=tuple(itertools.compress(self.rows, kept)))
        return replace(table, filled=None).take_columns(np.flatnonzero(self.filled.any(axis=0)).tolist())

    def find(self, role: str) -> int | None:
        """The column whose header gives it this role."""
        found = [column for column, name in enumerate(self.columns) if labels.role(name) == role]
        if len(found) > 1:
            names = ", ".join(self.columns[column] for column in found[:4])
            raise InputError(f"several columns may be {role} ({names}); choose with FILE:COLUMN,COLUMN,...")
        return found[0] if found else None

    def unit(self, column: int, units: dict[str, float]) -> float | None:
        """The unit that a column's header states, or else the title."""
        stated = labels.unit_of_name(self.columns[column], units) if self.columns else None
        return stated or labels.unit_of_title(self.title, units)


class NoNumbersError(InputError):
    """Among the files of many shots, one such is that of a dead transmitter."""


def parse_table(text: str, options: Options, *, is_comma_column: bool = False) -> Table:
    """With `is_comma_column`, each line is one number with a decimal comma."""
    sheet = parse_sheet(text, options.decimal, is_comma_column=is_comma_column)
    numeric = _numeric_columns(sheet)
    first = _first_data_row(sheet, numeric)
    above = [line for line in sheet.lines[: sheet.line_numbers[first] - 1] if line.strip()]
    body = _body_rows(sheet, numeric, first, above)
    _check_row_lengths(sheet, body, numeric)
    _announce(sheet, body, options)
    width = 1 + np.flatnonzero(sheet.filled[body].any(axis=0))[-1]
    header = _header(above, sheet.dialect, width, int(numeric.sum()))
    columns = (*header, *[""] * len(numeric))[: len(numeric)] if header else ()
    title = f"[{sheet.unit}]" if sheet.unit else "\n".join(above)
    table = Table(sheet.values[body], columns, (), title, sheet.filled[body])
    return _without_text_columns(table, sheet, body, numeric, options)


def _announce(sheet: Sheet, body: np.ndarray, options: Options) -> None:
    if sheet.dialect.decimal == "," and not options.decimal:
        options.announce("the decimal mark is a comma")
    if body[-1] + 1 < len(sheet.values):
        options.announce(f"the words from line {sheet.line_numbers[body[-1] + 1]} on are skipped")


def _numeric_columns(sheet: Sheet) -> np.ndarray:
    """Not the columns of labels or notes."""
    is_number = sheet.filled & ~sheet.is_text
    counts = np.isfinite(sheet.values).sum(axis=1)
    if not counts.any():
        raise NoNumbersError("holds no table of numbers; check that it is the right file, and saved whole")
    rich = counts >= min(2, np.median(counts[counts > 0]))
    texts = sheet.is_text[rich].sum(axis=0)
    outnumber = (is_number[rich].sum(axis=0) > texts) & np.isfinite(sheet.values[rich]).any(axis=0)
    return outnumber | ((texts == 0) & is_number.any(axis=0))


def _first_data_row(sheet: Sheet, numeric: np.ndarray) -> int:
    """The row after the titles and the header. It may be empty, as the first row of a triangle is."""
    texts = sheet.is_text[:, numeric].sum(axis=1)
    numbers = (sheet.filled & ~sheet.is_text)[:, numeric].sum(axis=1)
    # Whatever stands above a full header is a title, unless the data have evidently begun.
    whole_rows = np.cumsum((numbers == numeric.sum()) & (texts == 0))
    begun = (whole_rows >= 2) | (np.cumsum(numbers > 0) > len(texts) // 2)
    first = 1 + int(np.flatnonzero((texts >= max(2, numeric.sum() - 1)) & ~begun).max(initial=-1))
    for row in range(first, len(texts)):
        if _is_numbered_header(sheet, row):
            return min(row + 1, len(texts) - 1)
        if sheet.filled[row].any() and not _is_prose(sheet, row, numeric):
            break
        if sheet.filled[row].any():
            first = row + 1
    if first >= len(texts):
        raise InputError("holds no rows of numbers alone; remove the words among them")
    return first


def _is_prose(sheet: Sheet, row: int, numeric: np.ndarray) -> bool:
    """A title, a footer, a total or the table's size, and not a row of data with a slip in it."""
    filled, texts = sheet.filled[row], sheet.is_text[row]
    numbers = sheet.values[row, filled & ~texts]
    if texts.any() and _SUMMARY.fullmatch(sheet.cells(row)[texts.argmax()]):
        return True
    if not texts.any():
        sizes = {len(sheet.values) - row - 1, numeric.sum()}
        return 0 < len(numbers) < min(3, numeric.sum()) and min(numbers) > 3 and sizes.issuperset(numbers)
    if not texts[numeric].any():
        return not numbers.size and not labels.label_numbers(sheet.cells(row)[:1])
    if texts[numeric].sum() > 1 or not numbers.size or not filled[numeric].all():
        return len(numbers) < 4 or texts.sum() > 1
    return (
        bool(texts[numeric][0])
        and len(numbers) < 4
        and not re.search(r"\d", sheet.cells(row)[numeric.argmax()])
    )


def _is_numbered_header(sheet: Sheet, row: int) -> bool:
    """Whether a row counts the columns, as pandas and pivot tables write."""
    cells = [cell for cell in sheet.cells(row) if cell]
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    steps = np.diff(numbers)
    if len(numbers) > 4 and len(cells) - len(numbers) <= max(1, min(3, sheet.is_text[row].sum())):
        return bool(steps[1:].min() > 0 and np.median(steps) == 1)
    if len(numbers) < max(2, len(cells) - 1) or not cells[-1].isdecimal():
        return False
    last = sheet.values[row + 1 :, sheet.cells(row).index(cells[-1])]
    return numbers[0] <= 1 and bool(
        (steps == 1).all() and 2 * np.sum(last[np.isfinite(last)] % 1 > 0) > len(last)
    )


def _body_rows(sheet: Sheet, numeric: np.ndarray, first: int, above: list[str]) -> np.ndarray:
    """The rows of data, without repeats of the header and without a footer."""
    end = len(sheet.values)
    for row in range(end - 1, first, -1):
        if sheet.filled[row].any() and not _is_prose(sheet, row, numeric):
            break
        if sheet.filled[row].any():
            end = row
    body = np.ones(end, bool)
    body[:first] = False
    for row in np.flatnonzero(sheet.is_text[:end, numeric].any(axis=1) & body):
        if sheet.line(row) not in above:
            cell = sheet.cells(row)[np.flatnonzero(sheet.is_text[row] & numeric)[0]]
            mend = "correct it or leave it empty" + (
                "" if cell.isascii() else ", or give the file's --encoding"
            )
            raise InputError(f"line {sheet.line_numbers[row]}: {cell[:40]!r} is not a number; {mend}")
        body[row] = False
    if not np.isfinite(sheet.values[:end][body]).any():
        raise InputError("holds no rows of numbers alone; remove the words among them")
    return np.flatnonzero(body)


def _check_row_lengths(sheet: Sheet, body: np.ndarray, numeric: np.ndarray) -> None:
    """In a short row nothing says which cell is missing, unless the rows form a triangle."""
    rows = body[sheet.filled[body].any(axis=1)]
    lengths = np.minimum(sheet.lengths[rows], np.flatnonzero(numeric)[-1] + 1)
    if lengths.min() < lengths.max() and set(np.diff(lengths)) not in ({1}, {-1}):
        usual = np.bincount(lengths)[::-1]
        width = len(usual) - 1 - usual.argmax()
        odd = np.flatnonzero(lengths != width)[0]
        raise InputError(
            f"line {sheet.line_numbers[rows[odd]]} has {lengths[odd]} cells, and others have {width}; "
            "write NaN for each missing value, and check that the file is whole"
        )


def _header(above: list[str], dialect: Dialect, width: int, least: int) -> list[str]:
    """The last line above the data that has a name for each column, joined to a line of units below it."""
    units: list[str] = []
    for line in reversed(above):
        names = dialect.split(line.lstrip("#%/ "))
        if dialect.separator == " ":
            names = re.findall(r"[^\s(\[]+(?:\s*[(\[].*?[)\]])?|\S+", " ".join(names))
        if len(names) == width - 1:
            # R writes no header over its row names.
            names = ["", *names]
        is_aligned = len(names) == width if dialect.separator == " " else len(names) >= width
        if any(map(labels.is_unit, names)) and not any(map(labels.role, names)):
            units = names
        elif is_aligned and sum(map(bool, names)) >= max(2, least - 1):
            return [" ".join(words).strip() for words in itertools.zip_longest(names, units, fillvalue="")]
    return units


def _without_text_columns(
    table: Table, sheet: Sheet, body: np.ndarray, numeric: np.ndarray, options: Options
) -> Table:
    """Labels such as tx1, tx2 become their numbers, and elements' names get codes. Other words go."""
    wordy = np.flatnonzero(sheet.is_text[body].any(axis=0)).tolist()
    used = sheet.filled[body].any(axis=1)
    cells = [sheet.cells(row) for row in body] if wordy else []
    numbered, rows = [], []
    for column in wordy:
        rows.append(tuple(row[column] for row in cells))
        words = list(itertools.compress(rows[-1], used))
        numbers = labels.label_numbers(words)
        is_named = table.columns and labels.role(table.columns[column]) in ("tx", "rx", "number")
        if is_named and not numbers and all(words):
            numbers = list(map(labels.name_code, words))
        if numbers and (len(set(numbers)) > 1 or is_named):
            table.values[used, column] = numbers
            numbered.append(column)
        elif numeric[:column].any():
            options.announce(f"column {column + 1} holds words, and is skipped")
    # Words that say tx or rx are the ones to keep as the rows' names.
    names = max(rows, key=lambda words: all(map(labels.owner, filter(None, words[:100]))), default=())
    table = replace(table, rows=names, label_columns=tuple(numbered))
    return table.take_columns([n for n in range(len(numeric)) if n in numbered or n not in wordy])
