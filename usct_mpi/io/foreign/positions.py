"""Reading where the elements are."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usct_mpi.core.errors import InputError, about
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.geometry import Geometry, checked, in_metres
from usct_mpi.io.foreign.limits import MOST_COLUMNS
from usct_mpi.io.foreign.moved_probes import BARE_LIST_WIDTHS, with_guessed_header
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.sources import contents_of, read_table, split_source
from usct_mpi.io.foreign.tables import Table
from usct_mpi.io.foreign.variables import Wanted

_WHAT = {"": "positions", "tx": "transmitters", "rx": "receivers"}
_OWNERS = {
    "": "(elem(ent)?|transducer|sensor)s?",
    "tx": "(transmitter|tx|source|src|emitter|sender)s?",
    "rx": "(receiver|rx|rec|rcv|detector)s?",
}
_PLACES = "_?(pos(itions?)?|coord(inate)?s|loc(ation)?s?|geometry|xyz?)(_?xyz?)?"
# Far beyond an array in any unit, and far from where squares overflow.
_LARGEST_COORDINATE = 1e30


class _Columns(NamedTuple):
    """Where a table has the coordinates, and the elements' numbers if it has them."""

    coordinates: list[int]
    numbers: int | None = None


def read_positions(source: str) -> np.ndarray:
    """The positions in FILE[:VAR], as (elements, 2 or 3) in metres."""
    options = Options()
    geometry = _read(source, "", options)
    return in_metres(geometry, options, mend="save them in metres, or name the unit in a header").transmitters


def read_geometry(options: Options, default: str | None = None) -> Geometry:
    """The array that the options name, or else that in the `default` source."""
    return checked(read_rows(options, default), options)


def read_rows(options: Options, default: str | None = None) -> Geometry:
    """As `read_geometry`, but the rows stay as they are, since they may be those of picks."""
    if options.transmitters and options.receivers:
        return _paired(_read(options.transmitters, "tx", options), _read(options.receivers, "rx", options))
    if options.positions:
        return _one_or_two_sets(options.positions, options)
    missing = "the elements' positions are missing; give --positions FILE[:VAR]"
    if not default:
        raise InputError(missing)
    contents = contents_of(split_source(default)[0], options)
    if list(contents.sheets) == [""] and labels.place_columns(
        read_table(default, _wanted(""), options).columns
    ):
        return _two_sets(default, options)
    try:
        # A file's only table cannot be both the measurement and the elements.
        if len(contents.variables) + len(contents.sheets) == 1:
            return _two_sets(default, options)
        return _one_or_two_sets(default, options)
    except InputError as fault:
        cause = (
            f". They were sought beside the data, but {fault}"
            if len(contents.variables) > 1 or len(contents.sheets) > 1
            else ""
        )
        raise InputError(missing + cause) from None


def _one_or_two_sets(source: str, options: Options) -> Geometry:
    try:
        with options.trial() as trial:
            return _read(source, "", trial)
    except InputError as fault:
        try:
            return _two_sets(source, options)
        except InputError:
            raise fault from None


def _two_sets(source: str, options: Options) -> Geometry:
    with options.trial() as trial:
        geometry = _paired(_read(source, "tx", trial), _read(source, "rx", trial))
        if geometry.is_reciprocal:
            raise InputError(f"{source}: has no columns such as tx_x, tx_y, rx_x and rx_y")
    return replace(geometry, source=source)


def _wanted(side: str) -> Wanted:
    def fit(shape: tuple[int, ...]) -> int:
        if len(shape) == 2:
            return 2 if min(shape) <= MOST_COLUMNS else int(bool(side) and min(shape) in BARE_LIST_WIDTHS)
        return int(bool(side) and len(shape) in (1, 3) and bool({2, 3}.intersection(shape)))

    names = [f"{_OWNERS[side]}({_PLACES})?", f"({_OWNERS['']})?{_PLACES}", _OWNERS[""]]
    return Wanted(f"the {_WHAT[side]}", "rows of x, y[, z]", fit, names, ["xyz", "xy"], side or "both")


def _read(source: str, side: str, options: Options) -> Geometry:
    """The elements of one side, "tx" or "rx", or with "" those that do both."""
    table = read_table(source, _wanted(side), options).without_gaps()
    with about(split_source(source)[0]):
        table, grid = _one_row_an_element(table, side, options)
        table = _rows_of_side(with_guessed_header(table, options) if side else table, side)
        readings = [_geometry(table, columns, source, side, options) for columns in _readings(table, side)]
    grids = dict.fromkeys(("tx", "rx"), grid) if grid else {}
    return replace(readings[0], grids=grids, rival=readings[1] if len(readings) > 1 else None)


def _one_row_an_element(table: Table, side: str, options: Options) -> tuple[Table, tuple[int, ...]]:
    """Also the shape in which the rows were stored, if it had more than one axis."""
    values, shape = table.values, table.values.shape
    if len(shape) == 3 and {2, 3}.intersection(shape):
        axis = next(axis for axis in (2, 0, 1) if shape[axis] in (2, 3))
        # Coordinates come first where MATLAB wrote them, whose last axis is the slowest.
        values = values.T if axis == 0 else np.moveaxis(values, axis, -1)
        return Table(values.reshape(-1, shape[axis]), title=table.title), values.shape[:-1]
    if len(shape) != 2 or not values.size:
        raise InputError(f"has shape {shape}; {_WHAT[side]} need a row of x, y[, z] for each element")
    is_named = table.columns and (
        "x" in map(labels.role, table.columns) or labels.place_columns(table.columns)
    )
    is_wide = 1 < shape[0] <= MOST_COLUMNS and shape[1] > max(shape[0], 3)
    if not is_named and (is_wide or shape in ((2, 1), (3, 1))):
        options.announce(f"the {_WHAT[side]} have one column an element")
        return Table(values.T, table.rows, title=table.title), ()
    lengths = set(table.shot_lengths)
    return table, (len(table.shot_lengths), *lengths) if len(lengths) == 1 else ()


def _rows_of_side(table: Table, side: str) -> Table:
    """One table may list both sides, with a column that says tx or rx."""
    owners = np.array([labels.owner(word) or "" for word in table.rows])
    if set(owners) != {"tx", "rx"}:
        return table
    if not side:
        raise InputError("lists transmitters and receivers apart; give it as --transmitters and --receivers")
    return replace(table, values=table.values[owners == side], rows=())


def _readings(table: Table, side: str) -> list[_Columns]:
    """The likeliest reading of the columns, and then another if there is one."""
    count, roles = table.values.shape[1], [labels.role(name) for name in table.columns]
    named = labels.place_columns(table.columns).get(side) or [
        column for axis in "xyz" if (column := table.find(axis)) is not None
    ]
    counting = [n for n in range(count) if n not in named and _counts_rows(table.values[:, n])]
    if len(named) >= 2:
        others = [n for n in range(count) if n not in named and _tells_rows_apart(table.values[:, n])]
        numbers = counting or [n for n in others if roles[n] in ("number", side)]
        # The rows of a pick list stay in the order of its times.
        return [_Columns(named, numbers[0] if numbers and "time" not in roles else None)]
    if named or {"angle", "time"}.intersection(roles) or (count == 2 and "number" in roles):
        raise InputError(
            f"its columns of numbers are {', '.join(table.columns)}; positions need both x and y"
        )
    plain = [n for n in range(count) if n not in table.label_columns]
    if len(plain) in (2, 3) and (labelled := [n for n in counting if n not in plain]):
        return [_Columns(plain, labelled[0])]
    readings = [
        _Columns(rest, column)
        for column in counting
        if len(rest := [n for n in plain if n != column]) in (2, 3)
        # A linear array may have x = 0, 1, 2, ... and nothing else that varies.
        and np.ptp(table.values[:, rest], axis=0).any()
        and not (table.is_chosen and count == 3)
    ][:1]
    if len(plain) in (2, 3):
        readings.append(_Columns(plain))
    if not readings:
        raise InputError(
            f"has {len(table.values)} rows of {count} numbers, and positions need x, y[, z]; "
            "head the columns so, or choose them as FILE:COLUMN,COLUMN"
        )
    return readings


def _tells_rows_apart(column: np.ndarray) -> bool:
    numbers = labels.numbering(column)
    return numbers is not None and 1 < len(numbers) == len(np.unique(numbers))


def _counts_rows(column: np.ndarray) -> bool:
    """Whether it runs from 0 or 1, in any order."""
    return _tells_rows_apart(column) and column.min() <= 1 and np.ptp(column) == len(column) - 1


def _geometry(table: Table, columns: _Columns, source: str, side: str, options: Options) -> Geometry:
    values, unit = _in_one_unit(table.take_columns(columns.coordinates), options)
    if (faulty := np.flatnonzero(~(np.abs(values) < _LARGEST_COORDINATE).all(axis=1))).size:
        raise InputError(
            f"row {faulty[0] + 1} of the {_WHAT[side]} lacks a coordinate; even a dead element needs one"
        )
    if columns.numbers is None:
        return Geometry(values, values, source, unit)
    numbers = table.values[:, columns.numbers].astype(int)
    if not _counts_rows(numbers):
        return Geometry(values, values, source, unit, ids=dict.fromkeys(("tx", "rx"), numbers))
    options.announce(f"column {columns.numbers + 1} of the {_WHAT[side]} counts from {numbers.min()}")
    values = values[np.argsort(numbers)]
    return Geometry(values, values, source, unit, int(numbers.min()))


def _in_one_unit(table: Table, options: Options) -> tuple[np.ndarray, float | None]:
    stated = [table.unit(column, labels.LENGTH_UNITS) for column in range(table.values.shape[1])]
    unit = next(filter(None, stated), None)
    if options.length_unit or not unit:
        return table.values, options.length_unit
    return table.values * [(own or unit) / unit for own in stated], unit


def _paired(sending: Geometry, receiving: Geometry) -> Geometry:
    source = (
        sending.source if sending.source == receiving.source else f"{sending.source} and {receiving.source}"
    )
    if sending.transmitters.shape[1] != receiving.receivers.shape[1]:
        raise InputError(f"{source}: differ in dimension; give both as x, y or both as x, y, z")
    scale = receiving.unit / sending.unit if sending.unit and receiving.unit else 1.0
    sides = {"tx": sending, "rx": receiving}
    return Geometry(
        sending.transmitters,
        receiving.receivers * scale,
        source,
        sending.unit or receiving.unit,
        sending.first_number if sending.first_number == receiving.first_number else None,
        {side: own.ids[side] for side, own in sides.items() if own.ids},
        {side: own.grids[side] for side, own in sides.items() if own.grids},
        rival=_paired(sending.rival, receiving.rival) if sending.rival and receiving.rival else None,
    )
