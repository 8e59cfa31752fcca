"""Times in a matrix or a stack of them, with whatever labels stand around the numbers."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.plausibility import TIME_UNITS
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.axes import Axes, Times, in_best_order
from usct_mpi.io.foreign.geometry import Geometry, element_rows
from usct_mpi.io.foreign.limits import MOST_LABELS
from usct_mpi.io.foreign.lists import Picks, picks_to_times, slices_of
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.shapes import from_array, reshaped
from usct_mpi.io.foreign.tables import Table


def matrix_times(table: Table, geometry: Geometry, options: Options) -> Times:
    shape = table.values.shape
    if len(shape) not in (2, 3):
        raise InputError(f"the times have shape {shape}; give a matrix, a stack of them or a list")
    is_bare = table.filled is None and not table.columns
    if len(shape) == 3 or (is_bare and sorted(shape) == sorted(geometry.sizes.values())):
        build = partial(from_array, table.values, geometry)
    elif is_bare and shape[1] > max(geometry.sizes.values()) + MOST_LABELS:
        # Too wide for a matrix with labels, and the search for those goes column by column.
        build = partial(reshaped, table.values, geometry)
    else:
        build = partial(_from_sheet, _squared(_as_sheet(table), geometry), geometry)
    times = in_best_order(build, len(shape), options.axes or _headed_order(table), geometry, options)
    columns = list(_numbered_columns(table)) or [-1]
    return times._replace(unit=table.unit(columns[-1], TIME_UNITS))


def _numbered_columns(table: Table) -> dict[int, int]:
    """The number in the header of each column of times, if most are headed as rx1, rx2, ... or 1, 2, ..."""
    forms = defaultdict(list)
    for column, name in enumerate(table.columns):
        forms[re.sub(r"\d+([.,]0+)?", "#", name)].append(column)
    columns = max((found for form, found in forms.items() if "#" in form), key=len, default=[])
    numbers = labels.label_numbers([table.columns[column] for column in columns]) or []
    used = len(table.columns) if table.filled is None else table.filled.any(axis=0).sum()
    is_most = len(set(numbers)) == len(columns) > max(1, used / 2)
    return dict(zip(columns, numbers, strict=True)) if is_most else {}


def _headed_order(table: Table) -> Axes | None:
    """The order of a matrix whose columns are headed rx1, rx2, ..., or whose corner says tx or tx/rx."""
    heads = {labels.owner(table.columns[column]) for column in _numbered_columns(table)}
    others = [name for n, name in enumerate(table.columns) if n not in _numbered_columns(table)][:8]
    corners = {labels.owner(re.split(r"[\\/]", name)[0]) for name in others} - {None}
    for order in (("tx", "rx"), ("rx", "tx")):
        if heads == {order[1]} or (heads == {None} and corners == {order[0]}):
            return order
    return None


def _as_sheet(table: Table) -> Table:
    """The first or the last row may count the columns, as a header would."""
    values = table.values
    filled = np.ones(values.shape, bool) if table.filled is None else table.filled
    for row in (0, -1) if not table.columns and min(values.shape) > 4 else ():
        if _counting(values[row, 1:]) is not None:
            body = np.delete(values, row, axis=0)
            has_corner = _counting(values[row]) is None or _counting(body[:, 0]) is not None
            header = tuple(
                "" if has_corner and not n else f"{value:.0f}" for n, value in enumerate(values[row])
            )
            return replace(table, values=body, columns=header, rows=(), filled=np.delete(filled, row, axis=0))
    return replace(table, filled=filled)


def _squared(table: Table, geometry: Geometry) -> Table:
    """A triangle in short rows, with or without its diagonal, as a whole matrix. Any other table as it is."""
    assert table.filled is not None
    rows, size = len(table.values), geometry.sizes["tx"]
    if geometry.sizes["rx"] != size or size - rows not in (0, 1):
        return table
    below, meant = np.tri(rows, dtype=bool), np.tri(size, k=rows - size, dtype=bool)
    for written, places in ((below, meant), (below[::-1], meant.T)):
        if np.array_equal(table.filled, written):
            values = np.full((size, size), np.nan)
            values[places] = table.values[written]
            return replace(table, values=values, filled=places)
    return table


def _from_sheet(table: Table, geometry: Geometry, order: Axes, options: Options) -> Times:
    """A matrix whose rows and columns may be numbered, and whose empty ones may be padding."""
    assert table.filled is not None
    used, headed = table.filled.any(axis=1), _numbered_columns(table)
    columns = list(headed) or _unlabelled_columns(table, geometry.sizes[order[1]])
    beside = table.take_columns([n for n in range(table.values.shape[1]) if n not in columns]).without_gaps()
    values, filled = table.values[:, columns], table.filled[:, columns]
    numbers = {order[1]: np.array([*headed.values()])} if headed else {}
    if len(beside.values) == used.sum() and (own := _row_numbers(beside, order[0])) is not None:
        numbers[order[0]], values, filled = own, values[used], filled[used]
    rows = element_rows(numbers, geometry, options)
    for axis, name in enumerate(order):
        if name not in rows:
            kept = _unpadded(filled.any(axis=1 - axis), geometry.sizes[name])
            if kept is None:
                block = table.values[:, columns][used][:, filled.any(axis=0)]
                return reshaped(block, geometry, order, options)
            values, rows[name] = values.take(kept, axis), np.arange(len(kept))
    index = dict(zip(order, np.meshgrid(rows[order[0]], rows[order[1]], indexing="ij"), strict=True))
    slices, heights = slices_of(beside) if len(beside.values) == len(values) else (None, None)
    each = None if slices is None else np.repeat(slices, values.shape[1])
    picks = Picks(index["tx"].ravel(), index["rx"].ravel(), values.ravel(), each)
    return picks_to_times(picks, geometry, options)._replace(heights=heights)


def _counting(column: np.ndarray) -> np.ndarray | None:
    """The column, if it counts: distinct whole numbers, most of them one apart."""
    numbers = labels.numbering(column)
    if numbers is None or len(numbers) < 2:
        return None
    steps = np.diff(np.sort(numbers))
    return numbers if steps.min() == 1 and np.median(steps) == 1 else None


def _unlabelled_columns(table: Table, size: int) -> list[int]:
    """All columns but those that count the rows, or that among too many are plainly no times."""
    assert table.filled is not None
    values = np.where(np.isfinite(table.values), table.values, np.nan)[table.filled.any(axis=1)]
    used = np.flatnonzero(table.filled.any(axis=0))
    counting = [column for column in used if _counting(values[:, column]) is not None]
    spare = {*table.label_columns, *counting[:1]}
    is_whole = {column: bool((values[:, column] == np.floor(values[:, column])).all()) for column in used}
    # A dead element's column may be all zero.
    odd = {n for n in used if is_whole[n] and np.ptp(values[:, n]) and 2 * sum(is_whole.values()) < len(used)}
    odd |= {n for n in used if values[0, n] > 0 and (values[:, n] == values[0, n]).all()}
    if len(values) > 2 and len(set(used) - spare) > size == len(set(used) - spare - odd):
        spare |= odd
    return [column for column in range(values.shape[1]) if column not in spare]


def _row_numbers(beside: Table, side: str) -> np.ndarray | None:
    """From the column that is headed as the rows' elements, or else the first that counts."""
    roles = labels.column_roles(beside.columns)
    headed = [labels.numbering(beside.values[:, n]) for n, role in enumerate(roles) if role == side]
    counting = [
        _counting(column) for n, column in enumerate(beside.values.T) if roles[n : n + 1] != ["slice"]
    ]
    return next((numbers for numbers in headed + counting if numbers is not None), None)


def _unpadded(filled: np.ndarray, size: int) -> np.ndarray | None:
    """Which `size` rows or columns are the matrix. An empty one is a dead element's, or padding."""
    used = np.flatnonzero(filled)
    if len(used) == size:
        return used
    if not len(used):
        return None
    # Every window that holds all the data; a separator that ends each line adds one place at the end.
    starts = range(max(used[-1] + 1 - size, 0), min(used[0], len(filled) - size) + 1)
    if len(starts) == 1 or (starts and starts[0] == 0 and len(filled) == size + 1):
        return starts[0] + np.arange(size)
    return None
