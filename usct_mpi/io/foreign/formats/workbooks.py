"""Excel's workbooks: XLSX through openpyxl, and XLS through xlrd. Formulas give their saved results."""

import io
from pathlib import Path

from usct_mpi.io.foreign.formats.contents import Grid, Node


def read_xlsx(path: Path) -> dict[str, Node]:
    from openpyxl import load_workbook

    # Given a name, openpyxl would judge by its ending.
    with path.open("rb") as file:
        book = load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            # Some writers state a wrong size, to which the rows would be cut.
            sheet.reset_dimensions()
        return {sheet.title: Grid(list(sheet.iter_rows(values_only=True))) for sheet in book.worksheets}


def read_xls(path: Path) -> dict[str, Node]:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return {xlrd.XL_CELL_ERROR: "#N/A", xlrd.XL_CELL_DATE: "a date"}.get(cell.ctype, cell.value)

    book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO(), ragged_rows=True)
    return {sheet.name: Grid([list(map(value, row)) for row in sheet.get_rows()]) for sheet in book.sheets()}
