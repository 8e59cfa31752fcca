"""Arranging a table of times, be it a matrix, a stack or a list, as ([slices,] transmitters, receivers)."""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.plausibility import TIME_UNITS, speed_scatter
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.labels import numbering
from usct_mpi.io.foreign.limits import check_fits_memory
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.positions import Geometry
from usct_mpi.io.foreign.tables import Table

Axes = tuple[str, ...]
_OURS = ("slice", "tx", "rx")


def arrange_times(table: Table, geometry: Geometry, options: Options) -> tuple[np.ndarray, float | None]:
    """The times in our order, and the unit that the table states."""
    if table.values.ndim not in (2, 3):
        raise InputError(
            f"the times have shape {table.values.shape}; give a matrix, a stack of them or a list"
        )
    if table.values.ndim == 2 and (listed := _as_list(table.without_gaps(), geometry)):
        roles = tuple(labels.role(name) for name in listed.columns[-3:-1])
        stated = ("tx", "rx") if roles == ("tx", "rx") else None
        build = partial(_from_list, listed.values, geometry, options)
        return _best_order(build, 2, stated, geometry, options, usual=True), listed.unit(-1, TIME_UNITS)
    if table.filled is None:
        build = partial(_from_array, table.values, geometry)
    else:
        build = partial(_from_sheet, _squared(table, geometry), geometry, options)
    times = _best_order(
        build, table.values.ndim, options.axes or _headed_order(table), geometry, options, usual=False
    )
    return times, table.unit(-1, TIME_UNITS)


def _headed_order(table: Table) -> Axes | None:
    """The order of a matrix whose columns are headed rx1, rx2, ..., or whose corner says tx or tx/rx."""
    heads = {labels.role(name) for name in table.columns[1:] if name}
    corner = labels.role(re.split(r"[\\/]", table.columns[0])[0]) if table.columns else None
    for order in (("tx", "rx"), ("rx", "tx")):
        if heads == {order[1]} or (heads == {None} and corner == order[0]):
            return order
    return None


def _best_order(
    build: Callable[[Axes], np.ndarray],
    ndim: int,
    stated: Axes | None,
    geometry: Geometry,
    options: Options,
    usual: bool,
) -> np.ndarray:
    """The times in the one order of axes that shape and physics allow. With `usual`, a tie goes to ours."""
    ours = _OURS[-ndim:]
    if stated := stated or options.axes:
        if sorted(stated) != sorted(ours):
            raise InputError(f"--axes {','.join(stated)} does not suit these times; order {', '.join(ours)}")
        return build(stated)
    reciprocal = np.array_equal(geometry.transmitters, geometry.receivers)
    orders = [o for o in itertools.permutations(ours) if not reciprocal or o.index("tx") < o.index("rx")]
    candidates = _those_that_fit(build, orders)
    if len(candidates) > 1 and not options.relative:
        distance = geometry.distances
        scatter = {order: speed_scatter(distance, _middle_slice(t)) for order, t in candidates.items()}
        candidates = {o: t for o, t in candidates.items() if scatter[o] <= 2 * min(scatter.values()) + 1e-6}
    order, times = next(iter(candidates.items()))
    if not usual and not all(np.array_equal(times, other, equal_nan=True) for other in candidates.values()):
        choices = " or ".join(f"--axes {','.join(order)}" for order in candidates)
        raise InputError(f"neither shape nor physics tells the order of the times' axes; give {choices}")
    if order != ours:
        options.announce(f"the times are ordered {', '.join(order)}")
    return times


def _those_that_fit(build: Callable[[Axes], np.ndarray], orders: list[Axes]) -> dict[Axes, np.ndarray]:
    fitting, faults = {}, []
    for order in orders:
        try:
            fitting[order] = build(order)
        except InputError as fault:
            faults.append(fault)
    if not fitting:
        raise faults[0]
    return fitting


def _middle_slice(times: np.ndarray) -> np.ndarray:
    return times if times.ndim == 2 else times[len(times) // 2]


def _mismatch(shape: tuple[int, ...], geometry: Geometry) -> InputError:
    return InputError(
        f"the times are {'×'.join(map(str, shape))}, but {geometry.source} has {geometry.sizes['tx']} "
        f"transmitters and {geometry.sizes['rx']} receivers; give a matrix of that size, or a list "
        "with the columns tx, rx, time"
    )


def _from_array(values: np.ndarray, geometry: Geometry, order: Axes) -> np.ndarray:
    times = values.transpose([order.index(name) for name in _OURS[-values.ndim :]])
    if times.shape[-2:] != tuple(geometry.sizes.values()):
        raise _mismatch(values.shape, geometry)
    return times


def _as_list(table: Table, geometry: Geometry) -> Table | None:
    """The columns [slice,] tx, rx, time, if the table is a list of pairs."""
    if len(table.values) == 3 and not table.columns and table.values.shape[1] > 3:
        table = Table(table.values.T, table.rows, title=table.title)
    roles = [labels.role(name) for name in table.columns]
    if roles.count("tx") == roles.count("rx") == 1:
        pair = [roles.index(role) for role in _OURS if role in roles]
        others = [column for column in range(len(roles)) if column not in pair]
        time = others[0] if len(others) == 1 else table.find("time")
        if time is None:
            raise InputError("no column is headed as the time; choose the columns as FILE:TX,RX,TIME")
        return table.take_columns([*pair, time])
    if table.values.shape[1] != 3 or numbering(table.values[:, :2]) is None:
        return None
    is_matrix = sorted(table.values.shape) == sorted(geometry.sizes.values())
    return None if is_matrix and table.values[:, :2].max() > max(geometry.sizes.values()) else table


def _from_list(rows: np.ndarray, geometry: Geometry, options: Options, order: Axes) -> np.ndarray:
    rows = rows[np.isfinite(rows).any(axis=1)]
    numbers = numbering(rows[:, :-1])
    if numbers is None:
        raise InputError("a transmitter, receiver or slice is not a whole number from 0 up; correct the list")
    pairs = dict(zip(order, numbers.T[-2:], strict=True))
    first = _first_number(pairs, geometry, options)
    index, shape = [pairs["tx"] - first, pairs["rx"] - first], tuple(geometry.sizes.values())
    if numbers.shape[1] == 3:
        # Slices may be numbered 10, 20, 30.
        slices = numbers[:, 0] - numbers[:, 0].min()
        index.insert(0, slices // max(np.gcd.reduce(slices), 1))
        shape = (int(index[0].max()) + 1, *shape)
    check_fits_memory("the matrix of times", shape)
    measured = np.isfinite(rows[:, -1])
    cells, values = tuple(axis[measured] for axis in index), rows[measured, -1]
    times = np.full(shape, np.nan)
    times[cells] = values
    if (clashes := np.flatnonzero(times[cells] != values)).size:
        pair = ", ".join(map(str, numbers[measured][clashes[0]]))
        raise InputError(f"the pair {pair} has two different times; keep one, or add a column headed slice")
    return times


def _first_number(numbers: dict[str, np.ndarray], geometry: Geometry, options: Options) -> int:
    """0 or 1: the number of the first element."""
    stated = geometry.first_number if options.first_number is None else options.first_number
    possible = [
        first
        for first in (0, 1)
        if all(first <= n.min() and n.max() < first + geometry.sizes[axis] for axis, n in numbers.items())
    ]
    ranges = " and ".join(f"{axis} runs from {n.min()} to {n.max()}" for axis, n in numbers.items())
    if options.first_number is not None:
        possible = [first for first in possible if first == stated]
    if not possible:
        raise InputError(
            f"{ranges}, but {geometry.source} has {geometry.sizes['tx']} transmitters and "
            f"{geometry.sizes['rx']} receivers; check the files and --first-number"
        )
    if len(possible) > 1 and stated is None:
        raise InputError(f"{ranges}, so elements may count from 0 or 1; give --first-number 0 or 1")
    first = stated if stated in possible else possible[0]
    if options.first_number is None and first:
        options.announce("elements are numbered from 1")
    return int(first or 0)


def _squared(table: Table, geometry: Geometry) -> Table:
    """A triangle in short rows, with or without its diagonal, as a whole matrix. Any other table as it is."""
    assert table.filled is not None
    rows, size = len(table.values), geometry.sizes["tx"]
    below = np.tri(rows, dtype=bool)
    if geometry.sizes["rx"] != size or size - rows not in (0, 1):
        return table
    for written, meant in (
        (below, np.tri(size, k=rows - size)),
        (below[::-1], np.tri(size, k=rows - size).T),
    ):
        if np.array_equal(table.filled, written):
            values = np.full((size, size), np.nan)
            values[meant > 0] = table.values[written]
            return replace(table, values=values, filled=meant > 0)
    return table


def _from_sheet(table: Table, geometry: Geometry, options: Options, order: Axes) -> np.ndarray:
    """A matrix in text, whose rows and columns may be numbered, and whose empty ones may be padding."""
    assert table.filled is not None
    filled, values, header = table.filled, table.values, list(table.columns)
    numbers: dict[str, np.ndarray] = {}
    start = int(filled.any(axis=0).argmax())
    if (row_numbers := _row_numbers(values[filled.any(axis=1), start])) is not None:
        numbers[order[0]] = row_numbers
        kept = filled.any(axis=1)
        filled, values, header = filled[kept, start + 1 :], values[kept, start + 1 :], header[start + 1 :]
    headed = [column for column, name in enumerate(header) if name]
    column_numbers = labels.label_numbers([header[column] for column in headed])
    if column_numbers and len(set(column_numbers)) == len(headed) and not np.delete(filled, headed, 1).any():
        numbers[order[1]] = np.array(column_numbers)
        filled, values = filled[:, headed], values[:, headed]
    first = _first_number(numbers, geometry, options) if numbers else 0
    for axis, name in enumerate(order):
        if name not in numbers:
            kept = _unpadded(filled.any(axis=1 - axis), geometry.sizes[name])
            if kept is None:
                raise _mismatch((filled.any(axis=1).sum(), filled.any(axis=0).sum()), geometry)
            values, numbers[name] = values.take(kept, axis), first + np.arange(len(kept))
    times = np.full([geometry.sizes[name] for name in order], np.nan)
    times[np.ix_(*(numbers[name] - first for name in order))] = values
    return _from_array(times, geometry, order)


def _row_numbers(column: np.ndarray) -> np.ndarray | None:
    """The column, if it counts rows: distinct whole numbers, most of them one apart."""
    numbers = numbering(column)
    if numbers is None or len(numbers) < 2:
        return None
    steps = np.diff(np.sort(numbers))
    return numbers if steps.min() == 1 and np.median(steps) == 1 else None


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
