"""Reading where the elements are."""

from dataclasses import dataclass, replace

import numpy as np

from usct_mpi.core.errors import InputError, about
from usct_mpi.core.plausibility import WIDEST_ARRAY, array_width
from usct_mpi.core.scan import distances
from usct_mpi.io.foreign.labels import LENGTH_UNITS, numbering, role
from usct_mpi.io.foreign.limits import MOST_COLUMNS, MOST_ELEMENTS
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.sources import read_table, split_source
from usct_mpi.io.foreign.tables import Table
from usct_mpi.io.foreign.variables import Wanted

NARROWEST_ARRAY = WIDEST_ARRAY / 1000
# An array of 22 may be in mm or cm, but one of 220 is not in cm.
_WIDEST_IN_CM = 0.8

_OWNERS = {
    "positions": "(elem(ent)?|transducer|sensor)s?",
    "transmitters": "(transmitter|tx|source|src|emitter)s?",
    "receivers": "(receiver|rx|rec)s?",
}
_PLACES = "_?(pos(itions?)?|coord(inate)?s|xyz?)(_?xyz?)?"


@dataclass(frozen=True)
class Geometry:
    """Positions in the file's own `unit` and numbering, each None unless it is known."""

    transmitters: np.ndarray
    receivers: np.ndarray
    source: str
    unit: float | None = None
    first_number: int | None = None

    @property
    def sizes(self) -> dict[str, int]:
        return {"tx": len(self.transmitters), "rx": len(self.receivers)}

    @property
    def width(self) -> float:
        return array_width(np.vstack([self.transmitters, self.receivers]))

    @property
    def distances(self) -> np.ndarray:
        return distances(self.transmitters, self.receivers)


def read_positions(source: str) -> np.ndarray:
    """The positions in FILE[:VAR], as (elements, 2 or 3) in metres."""
    options = Options()
    geometry = _read(source, "positions", options)
    return in_metres(geometry, options, mend="save them in metres, or name the unit in a header").transmitters


def read_geometry(options: Options, default: str | None = None) -> Geometry:
    """The array that the options name, or else the `default` source. One that lies in a plane of z is 2D."""
    if options.transmitters and options.receivers:
        geometry = _paired(
            _read(options.transmitters, "transmitters", options),
            _read(options.receivers, "receivers", options),
        )
    elif source := options.positions or default:
        geometry = _read(source, "positions", options)
    else:
        raise InputError("the elements' positions are missing; give --positions FILE[:VAR]")
    if geometry.width == 0:
        raise InputError(f"{geometry.source}: all elements are at one point; check the variable")
    heights = np.vstack([geometry.transmitters, geometry.receivers])[:, 2:]
    if heights.size and np.ptp(heights) <= 1e-6 * geometry.width:
        options.announce("all elements are at one height, so the array is 2D")
        return replace(
            geometry, transmitters=geometry.transmitters[:, :2], receivers=geometry.receivers[:, :2]
        )
    return geometry


def possible_units(geometry: Geometry) -> list[str]:
    """The units in which this array has a scanner's size."""
    return [
        name
        for name, unit in LENGTH_UNITS.items()
        if NARROWEST_ARRAY < geometry.width * unit <= (_WIDEST_IN_CM if name == "cm" else WIDEST_ARRAY)
    ]


def in_metres(geometry: Geometry, options: Options, mend: str = "give --length-unit") -> Geometry:
    """The geometry in metres, by its stated unit or else by its size alone."""
    unit = geometry.unit or _unit_by_size(geometry, options, mend)
    scaled = replace(
        geometry, transmitters=geometry.transmitters * unit, receivers=geometry.receivers * unit, unit=1.0
    )
    if not NARROWEST_ARRAY / 4 < scaled.width <= WIDEST_ARRAY:
        raise InputError(
            f"{geometry.source}: in the unit stated, the array is {scaled.width:.3g} m wide; {mend}"
        )
    return scaled


def _unit_by_size(geometry: Geometry, options: Options, mend: str) -> float:
    names = possible_units(geometry)
    if "m" in names:
        return 1.0
    if len(names) != 1:
        cause = f"which may be {' or '.join(names)}" if names else "which fits no unit"
        raise InputError(f"{geometry.source}: the array is {geometry.width:.4g} wide, {cause}; {mend}")
    options.announce(f"positions are in {names[0]}, by the array's size")
    return LENGTH_UNITS[names[0]]


def _read(source: str, what: str, options: Options) -> Geometry:
    names = [f"{_OWNERS[what]}({_PLACES})?", f"({_OWNERS['positions']})?{_PLACES}"]
    wanted = Wanted(
        f"the {what}",
        "rows of x, y[, z]",
        lambda shape: 2 * (len(shape) == 2 and min(shape) <= MOST_COLUMNS),
        names,
        ["xyz", "xy"],
        {"transmitters": "tx", "receivers": "rx"}.get(what, ""),
    )
    table = read_table(source, wanted, options).without_gaps()
    with about(split_source(source)[0]):
        table = _one_row_an_element(table, what, options)
        coordinates, numbers = _split_columns(table)
        values, unit = _in_one_unit(coordinates, options)
        if not np.isfinite(values).all():
            row = 1 + np.flatnonzero(~np.isfinite(values).all(axis=1))[0]
            raise InputError(
                f"row {row} of the {what} lacks a coordinate; even a dead element needs its place"
            )
    if numbers is None:
        return Geometry(values, values, source, unit)
    options.announce(f"the {what} are numbered from {numbers.min()} in a column of their own")
    values = values[np.argsort(numbers)]
    return Geometry(values, values, source, unit, int(numbers.min()))


def _one_row_an_element(table: Table, what: str, options: Options) -> Table:
    shape = table.values.shape
    named = [role(name) for name in table.columns].count("x") == 1
    if len(shape) == 2 and not named and shape[1] > max(shape[0], 3) and shape[0] > 1:
        options.announce(f"the {what} have one column an element")
        table = Table(table.values.T, table.rows, title=table.title)
    if len(shape) != 2 or len(table.values) > MOST_ELEMENTS:
        raise InputError(
            f"has shape {shape}; {what} need a row of x, y[, z] for each of up to {MOST_ELEMENTS:,} elements"
        )
    return table


def _split_columns(table: Table) -> tuple[Table, np.ndarray | None]:
    """The columns x, y[, z], and the elements' numbers if a column holds them."""
    count = table.values.shape[1]
    named = [column for role in "xyz" if (column := table.find(role)) is not None]
    if len(named) >= 2:
        others = (_element_numbers(table.values[:, n]) for n in range(count) if n not in named)
        return table.take_columns(named), next((numbers for numbers in others if numbers is not None), None)
    roles = [role(name) for name in table.columns]
    if named or "angle" in roles or (count == 2 and roles[:1] == ["number"]):
        raise InputError(
            f"its columns of numbers are {', '.join(table.columns)}; positions need both x and y"
        )
    # A linear array may have x = 0, 1, 2, ... and nothing else that varies.
    numbers = (
        _element_numbers(table.values[:, 0])
        if count > 2 and np.ptp(table.values[:, 1:], axis=0).any()
        else None
    )
    columns = list(range(numbers is not None, count))
    if len(columns) not in (2, 3):
        raise InputError(
            f"has {len(table.values)} rows of {count} numbers, and positions need x, y[, z]; "
            "head the columns so, or choose them as FILE:COLUMN,COLUMN"
        )
    return table.take_columns(columns), numbers


def _element_numbers(column: np.ndarray) -> np.ndarray | None:
    """The column, if it counts its rows from 0 or 1 in any order."""
    numbers = numbering(column)
    if numbers is None or numbers.min() > 1 or len(numbers) < 2 or (np.diff(np.sort(numbers)) != 1).any():
        return None
    return numbers


def _in_one_unit(table: Table, options: Options) -> tuple[np.ndarray, float | None]:
    stated = [table.unit(column, LENGTH_UNITS) for column in range(table.values.shape[1])]
    unit = next(filter(None, stated), None)
    if options.length_unit or not unit:
        return table.values, options.length_unit
    return table.values * [(own or unit) / unit for own in stated], unit


def _paired(sending: Geometry, receiving: Geometry) -> Geometry:
    source = f"{sending.source} and {receiving.source}"
    if sending.transmitters.shape[1] != receiving.receivers.shape[1]:
        raise InputError(f"{source}: differ in dimension; give both as x, y or both as x, y, z")
    scale = receiving.unit / sending.unit if sending.unit and receiving.unit else 1.0
    first_number = sending.first_number if sending.first_number == receiving.first_number else None
    unit = sending.unit or receiving.unit
    return Geometry(sending.transmitters, receiving.receivers * scale, source, unit, first_number)
