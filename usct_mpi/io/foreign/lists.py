"""Times in a list, with one row for each pick and the numbers of its two elements."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.plausibility import TIME_UNITS, speed_scatter
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.axes import Axes, Times, in_best_order
from usct_mpi.io.foreign.geometry import Geometry, element_rows
from usct_mpi.io.foreign.limits import MOST_LIST_COLUMNS, check_fits_memory
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.tables import Table

_SAMPLED_ROWS = 2000
# A column follows the distances if their ratio varies by less than this share, and exactly below the second.
_FOLLOWING, _EXACT = 0.1, 1e-6
_CHOOSE = "choose the columns as FILE:TX,RX,TIME"


class Picks(NamedTuple):
    """For each pick, its rows of the geometry, its time and, in a stack, its slice from 0."""

    tx: np.ndarray
    rx: np.ndarray
    values: np.ndarray
    slices: np.ndarray | None = None


class ListColumns(NamedTuple):
    """Unless a header says which is which, `tx` and `rx` may be the other way round."""

    tx: int
    rx: int
    time: int
    is_headed: bool = False


def as_rows(table: Table) -> Table:
    """Without gaps, and with a row for each pick also where it was saved with a column for each."""
    table = table.without_gaps()
    if table.values.ndim == 2 and len(table.values) == 3 < table.values.shape[1] and not table.columns:
        table = Table(table.values.T, table.rows, title=table.title)
    return table


def list_columns(table: Table, geometry: Geometry, options: Options) -> ListColumns | None:
    """Where the table has the pairs and their times, if it is a list."""
    if table.values.ndim != 2 or (table.values.shape[1] > MOST_LIST_COLUMNS and not table.columns):
        return None
    values, roles = table.values, labels.column_roles(table.columns)
    values = values[np.isfinite(values).any(axis=1)]
    whole = [column for column in range(values.shape[1]) if labels.numbering(values[:, column]) is not None]
    sides = [[n for n, role in enumerate(roles) if role == side] for side in ("tx", "rx")]
    if all(0 < len(found) <= 3 for found in sides):
        tx, rx = (min(found, key=lambda column: column not in whole) for found in sides)
        spare = [n for n, role in enumerate(roles) if role not in ("tx", "rx", "slice")]
        if len(spare) <= MOST_LIST_COLUMNS or "time" in roles:
            time = time_column(table, spare, _pair_distances(values, tx, rx, geometry), options)
            return ListColumns(tx, rx, time, is_headed=True)
    largest = max(geometry.sizes.values())
    is_matrix_sized = len(values) in geometry.sizes.values() and values.shape[1] >= min(
        geometry.sizes.values()
    )
    if not 3 <= values.shape[1] <= MOST_LIST_COLUMNS:
        return None
    if values.shape[1] == 3 and whole == [0, 1] and not is_matrix_sized:
        return ListColumns(0, 1, 2)
    known = np.concatenate([np.arange(largest + 1), *geometry.ids.values()])
    elements = [column for column in whole if np.isin(values[:, column], known).all()]
    elements = [n for n in elements if roles[n : n + 1] not in (["slice"], ["time"])]
    if table.is_chosen and values.shape[1] == 3 and {0, 1}.issubset(elements):
        return ListColumns(0, 1, 2)
    if is_matrix_sized:
        # Dead elements give a matrix columns of zeros.
        elements = [column for column in elements if np.ptp(values[:, column])]
    return _guessed_columns(replace(table, values=values), elements, geometry, options)


def time_column(table: Table, spare: list[int], distance: np.ndarray | None, options: Options) -> int:
    """Of the `spare` columns the only one, or the one headed so, or the one that grows with `distance`."""
    spare = [column for column in spare if column not in table.label_columns]
    if not spare:
        raise InputError("has no column of times; check that it was saved whole")
    if len(spare) == 1:
        return spare[0]
    if (headed := table.take_columns(spare).find("time")) is not None:
        return spare[headed]
    fractional = [column for column in spare if (np.nan_to_num(table.values[:, column]) % 1).any()]
    if len(fractional) == 1 and options.relative:
        return fractional[0]
    if not options.relative and distance is not None and len(distance) == len(table.values):
        misfits = {
            n: speed_scatter(distance, table.values[:, n]) for n in spare if _varies(table.values[:, n])
        }
        following = [column for column, misfit in misfits.items() if misfit < _FOLLOWING]
        # A column that follows exactly is the distance itself, or the time computed for water.
        following = [column for column in following if misfits[column] > _EXACT] or following
        if len(following) == 1:
            options.announce(f"the times are in column {following[0] + 1}, which grows with the distance")
            return following[0]
    numbers = ", ".join(str(column + 1) for column in spare[:MOST_LIST_COLUMNS])
    raise InputError(f"the times may be in any of the columns {numbers}; head theirs as time, or {_CHOOSE}")


def list_times(table: Table, columns: ListColumns, geometry: Geometry, options: Options) -> Times:
    table = replace(table, values=table.values[np.isfinite(table.values).any(axis=1)])
    numbers = labels.numbering(table.values[:, columns[:2]])
    if numbers is None:
        raise InputError("a transmitter or a receiver is not a whole number from 0 up; correct the list")
    slices, heights = slices_of(table)

    def build(order: Axes, options: Options) -> Times:
        rows = element_rows(dict(zip(order, numbers.T, strict=True)), geometry, options)
        picks = Picks(rows["tx"], rows["rx"], table.values[:, columns.time], slices)
        return picks_to_times(picks, geometry, options)

    stated = ("tx", "rx") if columns.is_headed else options.axes
    times = in_best_order(build, 2, stated, geometry, options, ours_on_a_tie=True)
    is_mostly_repeats = times.repeats and 2 * len(times.repeats[0]) > len(table.values)
    if is_mostly_repeats and not table.columns and table.values.shape[1] > 3 and not options.repeats:
        raise InputError(
            "lists most pairs more than once, and a column with no header may be their slice; "
            "give --repeats slices if so, and else --repeats median"
        )
    return times._replace(unit=table.unit(columns.time, TIME_UNITS), heights=heights)


def slices_of(table: Table) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Each row's slice from 0, if a column is headed so, and their heights if it states a unit of length."""
    roles = labels.column_roles(table.columns)
    if "slice" not in roles:
        return None, None
    column = table.values[:, roles.index("slice")]
    if not (np.abs(column) < 2**31).all():
        raise InputError("a row has no slice; correct the list")
    levels, ranks = np.unique(column, return_inverse=True)
    if len(levels) == 1:
        return None, None
    if unit := labels.unit_of_name(table.columns[roles.index("slice")], labels.LENGTH_UNITS):
        return ranks, levels * unit
    if (numbers := labels.numbering(column - levels[0])) is None:
        return ranks, None
    # Slices may be numbered 10, 20, 40, and the gap is then kept.
    numbers //= np.gcd.reduce(numbers)
    return (numbers if numbers.max() < 4 * len(levels) else ranks), None


def picks_to_times(picks: Picks, geometry: Geometry, options: Options) -> Times:
    """The matrix or stack. What becomes of repeated pairs is settled later, once the unit is known."""
    shape = tuple(geometry.sizes.values())
    cells = picks.tx * shape[1] + picks.rx
    slices = picks.slices
    if slices is None and options.repeats == "slices":
        slices = _occurrences(cells)
    if slices is not None and slices.any():
        cells, shape = cells + slices * shape[0] * shape[1], (int(slices.max()) + 1, *shape)
    check_fits_memory("the matrix of times", shape)
    measured = np.isfinite(picks.values)
    cells, values = cells[measured], picks.values[measured]
    times = np.full(shape, np.nan)
    # Until then, the most ordinary of a pair's picks stands for it, since the others may be marks.
    last_wins = np.argsort(-np.abs(values - np.median(values))) if len(values) else slice(None)
    times.flat[cells[last_wins]] = values[last_wins]
    clashing = np.isin(cells, cells[times.flat[cells] != values])
    return Times(times, repeats=(cells[clashing], values[clashing]) if clashing.any() else None)


def _occurrences(cells: np.ndarray) -> np.ndarray:
    """How often each value has come before."""
    order = np.argsort(cells, kind="stable")
    counts = np.empty(len(cells), int)
    counts[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return counts


def _pair_distances(values: np.ndarray, tx: int, rx: int, geometry: Geometry) -> np.ndarray | None:
    """Good enough to tell columns by: None where the numbers do not fit the array."""
    numbers = labels.numbering(values[:, [tx, rx]])
    if numbers is None:
        return None
    for first in (None, int(numbers.min() > 0)):
        try:
            trial = Options(first_number=first).quiet()
            rows = element_rows({"tx": numbers[:, 0], "rx": numbers[:, 1]}, geometry, trial)
        except InputError:
            continue
        return np.linalg.norm(geometry.transmitters[rows["tx"]] - geometry.receivers[rows["rx"]], axis=1)
    return None


def _guessed_columns(
    table: Table, elements: list[int], geometry: Geometry, options: Options
) -> ListColumns | None:
    """The two of the `elements` columns for which some further one best follows the distances."""
    sample = table.values[np.random.default_rng(0).permutation(len(table.values))[:_SAMPLED_ROWS]]
    varying = {column for column, values in enumerate(sample.T) if _varies(values)}
    misfits = {}
    for pair in itertools.permutations(elements, 2):
        others = varying.difference(pair, table.label_columns)
        if (
            others
            and varying.intersection(pair)
            and (lengths := _pair_distances(sample, *pair, geometry)) is not None
        ):
            misfits[pair] = min(speed_scatter(lengths, sample[:, column]) for column in others)
    if not misfits:
        return None
    best = min(misfits, key=misfits.__getitem__)
    if options.relative:
        # Delays do not follow the distances, so only the kinds of numbers tell.
        pairs = {(min(pair), max(pair)) for pair in misfits if varying.issuperset(pair)}
        if len(pairs) != 1:
            raise InputError(f"has no header that says which columns are tx, rx and time; {_CHOOSE}")
        (best,) = pairs
    spare = sorted(varying.difference(best))
    time = time_column(table, spare, _pair_distances(table.values, *best, geometry), options)
    columns = ListColumns(min(best), max(best), time)
    if columns[:3] != (0, 1, 2) or sample.shape[1] > 3:
        options.announce(f"columns {columns.tx + 1} and {columns.rx + 1} hold the pairs")
    return columns


def _varies(column: np.ndarray) -> bool:
    return len(np.unique(column[np.isfinite(column)])) > 1
