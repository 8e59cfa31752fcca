"""FILE[:VAR]: finding the table of numbers that the user means, in a file of any format."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

from usct_mpi.core.errors import InputError, about
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.cells import is_column_of_decimal_commas
from usct_mpi.io.foreign.formats import read_contents
from usct_mpi.io.foreign.formats.contents import Contents, Variable
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.tables import Table, parse_table
from usct_mpi.io.foreign.variables import Wanted, choose_table, named
from usct_mpi.io.text import from_any_locale


def split_source(source: str) -> tuple[Path, str]:
    """The file and the variable. A colon that is part of the file's name stays there."""
    ends = [len(source), *(colon.start() for colon in reversed(list(re.finditer(":", source))))]
    for end in ends:
        if end and _exists(source[:end]):
            return Path(source[:end]), from_any_locale(source[end + 1 :])
    file, _, name = source.rpartition(":")
    return (Path(file), name) if file and "/" not in name else (Path(source), "")


def contents_of(path: Path, options: Options) -> Contents:
    """The last file is kept, since one often holds the times and the positions, or many shots."""
    if path not in options.opened:
        options.opened.clear()
        options.opened[path] = read_contents(path, options.encoding)
    return options.opened[path]


def read_table(source: str, wanted: Wanted, options: Options) -> Table:
    """VAR names a variable, a struct to look in, several vectors, or a sheet. :COLUMNS may follow."""
    path, name = split_source(source)
    variables, sheets, _ = contents_of(path, options)
    with about(path):
        title, _, columns = name.partition(":")
        meant = [sheet for sheet in sheets if sheet and sheet.strip().lower() == title.strip().lower()]
        if meant:
            with about(f"sheet {meant[0]}"):
                return _columns(_parsed(path, meant[0], wanted, options), columns, wanted)
        if not sheets or _is_among(variables, title, wanted):
            if named(variables, name.split(",")[0]) or not name:
                title, columns = name, ""
            elif re.fullmatch(r"[\d,-]+", name):
                title, columns = "", name
            return _columns(choose_table(variables, title, wanted, options), columns, wanted)
        if columns:
            raise InputError(f"has no sheet {title!r}; its sheets are {_listed(list(sheets))}")
        if len(sheets) > 1:
            return _choose_sheet(path, list(sheets), name, wanted, options)
        return _columns(_parsed(path, next(iter(sheets)), wanted, options), name, wanted)


def each_sheet(source: str, options: Options) -> list[str]:
    """A source for each sheet that FILE:NAME* stands for, or that is named as Slice 2 or Shot 2 is."""
    path, name = split_source(source)
    sheets = [sheet for sheet in contents_of(path, options).sheets if sheet]
    title, colon, columns = name.partition(":")
    if "*" in title:
        meant = [sheet for sheet in sheets if fnmatch(sheet.lower(), title.lower())]
    else:
        meant = [sheet for sheet in sheets if not name and labels.role(sheet) in ("slice", "shot", "tx")]
        meant = meant if len(meant) > 1 and labels.label_numbers(meant) else []
    if meant:
        options.announce(f"the sheets {_listed(meant)} are read in turn")
    return [f"{path}:{sheet}{colon}{columns}" for sheet in meant] or [source]


def _exists(name: str) -> bool:
    try:
        return Path(name).exists()
    except (OSError, ValueError):
        return False


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")


def _is_among(variables: dict[str, Variable], name: str, wanted: Wanted) -> bool:
    """Whether to look among the arrays of a file that also has sheets."""
    if name:
        return bool(named(variables, name.split(",")[0]))
    return any(wanted.fit(variable.sides) for variable in variables.values())


def _parsed(path: Path, sheet: str, wanted: Wanted, options: Options) -> Table:
    _, sheets, parsed = contents_of(path, options)
    is_comma_column = (
        wanted.may_be_vector and options.decimal != "." and is_column_of_decimal_commas(sheets[sheet])
    )
    if (sheet, is_comma_column) not in parsed:
        quiet = options.quiet()
        parsed[sheet, is_comma_column] = (
            parse_table(sheets[sheet], quiet, is_comma_column=is_comma_column),
            quiet,
        )
    table, quiet = parsed[sheet, is_comma_column]
    options.adopt(quiet)
    return table


def _choose_sheet(path: Path, sheets: list[str], columns: str, wanted: Wanted, options: Options) -> Table:
    """The one sheet with a usual name, or else with a fitting header, or else of a fitting shape."""
    usual = [sheet for sheet in sheets if wanted.is_usual(sheet)]
    tables, faults = {}, []
    for sheet in usual or sheets:
        try:
            with about(f"sheet {sheet}"):
                tables[sheet] = _columns(_parsed(path, sheet, wanted, options.quiet()), columns, wanted)
        except InputError as fault:
            faults.append((len(contents_of(path, options).sheets[sheet]), fault))

    def is_headed(table: Table) -> bool:
        return any(set(roles) <= set(map(labels.role, table.columns)) for roles in wanted.roles)

    def fits(table: Table) -> bool:
        rows, width = table.without_gaps().values.shape
        return min(rows, width) > 1 and any(wanted.fit((rows, width - spare)) > 1 for spare in (0, 1))

    suiting = _first_to_leave_any(tables, is_headed, fits)
    if faults and not suiting:
        raise max(faults, key=lambda sized: sized[0])[1]
    if len(suiting or tables) > 1:
        raise InputError(
            f"{wanted.what} may be on any of the sheets {_listed(suiting or list(tables))}; "
            "name one as FILE:SHEET, or several as FILE:NAME*"
        )
    (sheet,) = suiting or tables
    options.announce(f"{wanted.what} are taken from the sheet {sheet}")
    return _columns(_parsed(path, sheet, wanted, options), columns, wanted)


def _first_to_leave_any(tables: dict[str, Table], *tests: Callable[[Table], bool]) -> list[str]:
    return next((kept for test in tests if (kept := [name for name in tables if test(tables[name])])), [])


def _columns(table: Table, names: str, wanted: Wanted) -> Table:
    """Columns by their header, with or without its unit, or by their numbers from 1, such as 4 or 2-17."""
    if not names:
        return table
    if table.values.ndim != 2:
        raise InputError(f"has shape {table.values.shape}, and columns can be chosen only from a table")
    table = table.without_gaps()
    width = table.values.shape[1]
    known = {str(column + 1): [column] for column in range(width)}
    for column, header in enumerate(table.columns):
        known |= {re.sub(r"\s*[(\[].*", "", header).lower(): [column], header.lower(): [column]}
    chosen = []
    for name in (name.strip().lower() for name in names.split(",")):
        span = re.fullmatch(r"(\d{1,9})-(\d{1,9})", name)
        if span and 0 < int(span[1]) <= int(span[2]) <= width:
            known.setdefault(name, list(range(int(span[1]) - 1, int(span[2]))))
        if name not in known:
            present = _listed(table.columns) or f"1 to {width}"
            raise InputError(f"has no column {name!r}; its columns of numbers are {present}")
        chosen += known[name]
    if len(chosen) == 1 and table.columns and wanted.companions:
        roles = labels.column_roles(table.columns)
        beside = [n for n, role in enumerate(roles) if role in wanted.companions and n not in chosen]
        chosen = beside + chosen
    return replace(table.take_columns(chosen), is_chosen=True)
