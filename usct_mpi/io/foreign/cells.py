"""Splitting text into cells, and reading numbers as people and spreadsheets spell them."""

import csv
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from usct_mpi.core.errors import InputError
from usct_mpi.io.foreign.limits import check_fits_memory

# On a tie the earlier wins: spaces and commas also occur inside cells.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLED_CHARACTERS = 200_000
_MISSING = re.compile(
    r"[-–—?.*]*|[-+]?(nan|inf|infinity|∞|1\.#\w+|nan\(\w*\))|<?n[./]?a\.?>?|null|none|missing|#\S+[!?]|#n/?[av]",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+)*|\d+\.|[.,]\d+)([eEdD][-+]?\d+)?")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str

    def split(self, line: str) -> list[str]:
        return _split(line, self.separator)

    def number(self, cell: str) -> float | None:
        """The cell's value: NaN if it is empty or marked as missing, and None if it is text."""
        thousands = _OTHER_MARK[self.decimal]
        if thousands not in cell and "_" not in cell:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        if _MISSING.fullmatch(cell):
            return math.nan
        whole, mark, fraction = _plain(cell).partition(self.decimal)
        if _GROUPED[thousands].fullmatch(whole):
            whole = whole.replace(thousands, "")
        text = whole + mark + fraction
        if thousands in text or text.count(self.decimal) > 1 or not _NUMBER.fullmatch(text):
            return None
        return float(text.lower().replace(",", ".").replace("d", "e"))


def detect_dialect(lines: list[str], decimal: str | None) -> Dialect:
    """The separator that leaves the most digits in well-formed numbers, and the decimal mark they show."""
    step = 1 + sum(map(len, lines)) // _SAMPLED_CHARACTERS
    sample = [line for line in lines[::-step] if not is_comment(line)]
    numbers = {separator: [_numbers(line, separator) for line in sample] for separator in _SEPARATORS}
    digits = {
        separator: sum(len(re.sub(r"\D", "", cell)) for row in rows if len(row) > 1 for cell in row.values())
        for separator, rows in numbers.items()
    }
    present = [separator for separator in _SEPARATORS[:-1] if any(separator in line for line in sample)]
    separator = next((s for s in present if digits[s] >= 0.8 * max(digits.values())), " ")
    return Dialect(separator, decimal or _decimal_mark(numbers[separator], separator))


def is_column_of_decimal_commas(text: str) -> bool:
    """Whether lines such as 54,123 are one number each: what precedes the comma does not count them."""
    lines = text[:_SAMPLED_CHARACTERS].split("\n")[:1000]
    numeric = [line.strip() for line in lines if re.match(r"\s*[-+]?\d", line)]
    matches = [re.fullmatch(r"([-+]?\d{1,9})(,\d+)?([eE][-+]?\d+)?", line) for line in numeric]
    wholes = [int(match[1]) for match in matches if match]
    if len(wholes) < max(len(numeric), 2) or not any("," in line for line in numeric):
        return False
    steps = Counter(high - low for low, high in itertools.pairwise(sorted(wholes)))
    is_counting = min(wholes) >= 0 and 0 not in steps and max(steps.values()) >= 0.75 * (len(wholes) - 1)
    return not is_counting or any(re.search(r",0\d", line) for line in numeric)


def as_text(rows: Sequence[Sequence[object]]) -> str:
    """A spreadsheet's cells, separated by tabs. Its numbers take the decimal mark of those typed as text."""
    typed = [
        cell for row in rows for cell in row if isinstance(cell, str) and _NUMBER.fullmatch(_plain(cell))
    ]
    mark = max(".,", key=lambda mark: sum(cell.rfind(mark) > cell.rfind(_OTHER_MARK[mark]) for cell in typed))

    def spelled(cell: object) -> str:
        if isinstance(cell, float):
            # With an exponent, the mark cannot be taken for a separator of thousands.
            return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}".replace(".", mark)
        return "" if cell is None else " ".join(str(cell).replace('"', "").split())

    lines = [list(map(spelled, row)) for row in rows]
    used = max((column + 1 for line in lines for column, cell in enumerate(line) if cell), default=0)
    check_fits_memory("the sheet", (len(lines), used))
    return "".join("\t".join((line + [""] * used)[:used]) + "\n" for line in lines)


def is_comment(line: str) -> bool:
    """Lines that start with #, % or //, unless that is a spreadsheet's #N/A."""
    start = line.lstrip()
    return start.startswith(("#", "%", "//")) and not _MISSING.fullmatch(re.split(r"[\s,;|]", start)[0])


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells: Iterable[str] = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip('"') for cell in cells]


def _plain(cell: str) -> str:
    """Without wide digits, typographic minus signs, spaces between thousands and guards of text."""
    text = (
        unicodedata.normalize("NFKC", cell)
        .lstrip("='")
        .strip("\"' \u200b")
        .replace("−", "-")
        .replace("–", "-")
    )
    return re.sub(r"[^-+.,\d]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text


def _numbers(line: str, separator: str) -> dict[int, str]:
    """The cells of a line that look like numbers, by column."""
    cells = enumerate(map(_plain, _split(line[:_SAMPLED_CHARACTERS], separator)))
    return {column: cell for column, cell in cells if _NUMBER.fullmatch(cell)}


def _decimal_mark(rows: list[dict[int, str]], separator: str) -> str:
    cells = [cell for row in rows for cell in row.values()]
    last_marks = [(max(".,", key=cell.rfind), cell) for cell in cells if "." in cell or "," in cell]
    votes = [
        mark for mark, cell in last_marks if cell.count(mark) == 1 and not _GROUPED[mark].fullmatch(cell)
    ]
    if votes or not last_marks:
        return max(".,", key=votes.count)
    # Every mark has three digits after it, so it may separate thousands. If it does so in all cells alike,
    # that is only a factor of 1,000, which the unit absorbs.
    mark = last_marks[0][0]
    if any(cell.count(mark) > 1 for _, cell in last_marks):
        return _OTHER_MARK[mark]
    if mark == "," or separator == ";":
        _refuse_mixed_columns(rows[:-1], mark)
    return mark


def _refuse_mixed_columns(rows: list[dict[int, str]], mark: str) -> None:
    marked = {column: cell for row in rows for column, cell in row.items() if mark in cell}
    for row in rows:
        for column, cell in row.items():
            if column in marked and cell.isdigit() and int(cell):
                raise InputError(
                    f"beside {cell}, the '{mark}' in {marked[column]} may be a decimal mark or separate "
                    "thousands; say which is the decimal mark with --decimal point or --decimal comma"
                )
