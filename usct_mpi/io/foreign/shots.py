"""Times that come shot by shot: in a file, a sheet or an entry of a cell array each."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.plausibility import TIME_UNITS
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.axes import Times
from usct_mpi.io.foreign.geometry import Geometry, element_rows
from usct_mpi.io.foreign.limits import MOST_LABELS, MOST_LIST_COLUMNS
from usct_mpi.io.foreign.lists import Picks, as_rows, list_columns, list_times, picks_to_times, time_column
from usct_mpi.io.foreign.matrices import matrix_times
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.tables import Table

# A file that repeats more than this share of a slice's pairs belongs to another slice.
_MOST_OVERLAP = 0.25


def is_part_of_a_slice(table: Table, geometry: Geometry, options: Options) -> bool:
    """Whether one of several files holds one shot or a few, and not a slice."""
    table, sizes = table.without_gaps(), geometry.sizes.values()
    shape = table.values.shape
    if len(shape) != 2 or sorted(shape) == sorted(sizes):
        return False
    if _is_vector(table):
        return table.values.size <= max(sizes) + MOST_LABELS
    if min(shape) <= min(MOST_LIST_COLUMNS, min(sizes) - 2) and max(shape) <= max(sizes):
        return True
    if columns := list_columns(table := as_rows(table), geometry, options.quiet()):
        return bool(len(np.unique(table.values[:, columns.tx])) <= (geometry.sizes["tx"] + 1) / 2)
    return shape[1] == geometry.sizes["rx"] and 2 * shape[0] <= geometry.sizes["tx"] + 1


def split_into_shots(table: Table) -> dict[str, Table]:
    parts = np.split(table.values, np.cumsum(table.shot_lengths)[:-1])
    return {f"entry {n}": replace(table, values=part, shot_lengths=()) for n, part in enumerate(parts, 1)}


def shots_to_times(shots: dict[str, Table], geometry: Geometry, options: Options) -> Times:
    """The shots by the names of their files. An empty table is a shot in which nothing was measured."""
    shots = {name: table.without_gaps() for name, table in shots.items()}
    full = [table for table in shots.values() if table.values.size]
    if not full or any(table.values.ndim != 2 for table in full):
        raise InputError("the files do not all hold a vector or a list of times; check which are given")
    if all(map(_is_vector, full)):
        return _from_vectors(shots, geometry, options)
    if all(table.values.shape[1] == geometry.sizes["rx"] > MOST_LIST_COLUMNS for table in full):
        values, unit = in_one_unit([t.values for t in full], [t.unit(-1, TIME_UNITS) for t in full])
        if not all(
            len(table.values) <= 3 and labels.numbering(table.values[0]) is not None for table in full
        ):
            options.announce("each file holds the rows of some transmitters")
            return matrix_times(Table(values), geometry, options)._replace(unit=unit)
    return _from_lists(shots, geometry, options)


def shot_places(
    names: Sequence[str], count: int, geometry: Geometry, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Each file's slice and its row among `count` shots, by the numbers in the names or else in order."""
    found = [tuple(map(int, re.findall(r"\d{1,9}", name))) for name in names]
    is_numbered = len({re.sub(r"\d+", "", name) for name in names}) == 1 and len(set(map(len, found))) == 1
    varying = [column for column in np.array(found).T if np.ptp(column)] if is_numbered else []
    if len(varying) == 1 and len(set(varying[0])) == len(names) < count and varying[0].max() <= count:
        rows = element_rows({"tx": varying[0]}, geometry, options)["tx"]
        options.announce(
            f"the files are numbered as their transmitters, and {count - len(names)} of {count} have none",
            logging.WARNING,
        )
        return np.zeros(len(names), int), rows
    if len(names) % count:
        raise InputError(
            f"{len(names)} shots are given, but {geometry}; give one for each transmitter, "
            "or number their files as the transmitters are"
        )
    ranks = [np.unique(column, return_inverse=True)[1] for column in varying]
    if len(ranks) == 1 and len(set(ranks[0])) == len(names) and np.ptp(varying[0]) == len(names) - 1:
        return np.divmod(ranks[0], count)
    if len(ranks) == 2 and len(names) > count and len(set(zip(*ranks, strict=True))) == len(names):
        for slices, rows in (ranks, ranks[::-1]):
            if (slices.max() + 1) * count == len(names) and rows.max() + 1 == count:
                return slices, rows
    return np.divmod(np.arange(len(names)), count)


def in_one_unit(
    parts: Sequence[np.ndarray], units: Sequence[float | None]
) -> tuple[np.ndarray, float | None]:
    """The parts end to end, in the first unit that any of them states."""
    unit = next(filter(None, units), None)
    scaled = [part * (own / unit if own and unit else 1) for part, own in zip(parts, units, strict=True)]
    return np.concatenate(scaled), unit


def slices_by_overlap(pairs: np.ndarray, lengths: Sequence[int], options: Options) -> np.ndarray | None:
    """Each pick's slice, where files of these `lengths` make one slice until they repeat its pairs."""
    if options.repeats not in (None, "slices") or len(lengths) == 1:
        return None
    taken: list[set[int]] = []
    slices = []
    for part in np.split(pairs, np.cumsum(lengths)[:-1]):
        own = set(part.tolist())
        free = (n for n, others in enumerate(taken) if len(own & others) <= _MOST_OVERLAP * len(own))
        slices.append(next(free, len(taken)))
        if slices[-1] == len(taken):
            taken.append(set())
        taken[slices[-1]] |= own
    if len(taken) == 1:
        return None
    options.announce("files that list the same pairs are different slices; --repeats median would merge them")
    return np.repeat(slices, lengths)


def _is_vector(table: Table) -> bool:
    """One row may also be a list of one pick, which its header then shows."""
    shape = table.values.shape
    return shape[1] == 1 or (shape[0] == 1 and "time" not in labels.column_roles(table.columns)[:8][1:])


def _from_vectors(shots: dict[str, Table], geometry: Geometry, options: Options) -> Times:
    lengths = [table.values.size for table in shots.values()]
    length = int(np.bincount([n for n in lengths if n]).argmax())
    for name, own in zip(shots, lengths, strict=True):
        if own not in (0, length):
            raise InputError(
                f"{name} has {own} times, and other shots have {length}; write NaN for each missing time, "
                "or add a column of the receivers' numbers"
            )
    vectors = [
        t.values.reshape(1, -1) if t.values.size else np.full((1, length), np.nan) for t in shots.values()
    ]
    values, unit = in_one_unit(vectors, [table.unit(-1, TIME_UNITS) for table in shots.values()])
    sizes = geometry.sizes
    count = sizes["rx"] if (len(shots), length) == (sizes["rx"], sizes["tx"]) else sizes["tx"]
    slices, rows = shot_places(list(shots), count, geometry, options)
    stack = np.full((slices.max() + 1, count, length), np.nan)
    stack[slices, rows] = values
    options.announce(f"each of the {len(shots)} vectors of times is one shot")
    # A shot is a transmitter's, unless physics says that it is a receiver's.
    if options.relative and not options.axes and count == sizes["tx"]:
        options = replace(options, axes=("tx", "rx"))
    matrices = [matrix_times(Table(matrix), geometry, options).values for matrix in stack]
    return Times(matrices[0] if len(matrices) == 1 else np.stack(matrices), unit)


def _from_lists(shots: dict[str, Table], geometry: Geometry, options: Options) -> Times:
    table, lengths = _one_list(shots, geometry)
    shot = np.repeat(np.arange(len(shots)), lengths)
    numbers = _element_numbers(table, shot, geometry)
    if ("rx" not in numbers and set(lengths) - {0, geometry.sizes["rx"]}) or set(numbers) == {"tx", "rx"}:
        return _from_whole_lists(table, lengths, geometry, options)
    rows = element_rows(
        {side: table.values[:, n].astype(int) for side, n in numbers.items()}, geometry, options
    )
    slices = None
    if "tx" not in rows:
        slices, rows["tx"] = (
            own[shot] for own in shot_places(list(shots), geometry.sizes["tx"], geometry, options)
        )
    rows.setdefault("rx", np.arange(len(shot)) % geometry.sizes["rx"])
    if slices is None:
        slices = slices_by_overlap(rows["tx"] * geometry.sizes["rx"] + rows["rx"], lengths, options)
    distance = np.linalg.norm(geometry.transmitters[rows["tx"]] - geometry.receivers[rows["rx"]], axis=1)
    spare = [column for column in range(table.values.shape[1]) if column not in numbers.values()]
    column = time_column(table, spare, distance, options)
    options.announce(f"each of the {len(shots)} lists of times is one shot")
    picks = Picks(rows["tx"], rows["rx"], table.values[:, column], slices)
    return picks_to_times(picks, geometry, options)._replace(unit=table.unit(column, TIME_UNITS))


def _one_list(shots: dict[str, Table], geometry: Geometry) -> tuple[Table, list[int]]:
    """All shots' rows, and how many each gave."""
    lists = {}
    for name, table in shots.items():
        is_wide = table.values.shape[1] > max(len(table.values), MOST_LIST_COLUMNS) and not table.columns
        lists[name] = Table(table.values.T, table.rows, title=table.title) if is_wide else table
    first_name, first = max(lists.items(), key=lambda named: named[1].values.size)
    parts = [_like(first, table) for table in lists.values()]
    for name, part in zip(lists, parts, strict=True):
        if part.shape[1] != first.values.shape[1]:
            raise InputError(f"{name} has other columns than {first_name}; give all shots in one form")
    parts = [part[np.isfinite(part).any(axis=1)] for part in parts]
    return replace(first, values=np.vstack(parts), rows=()), [len(part) for part in parts]


def _like(first: Table, table: Table) -> np.ndarray:
    """The table's values, with the columns and their units as in the `first`, as far as headers tell."""
    if not table.values.size:
        return np.empty((0, first.values.shape[1]))
    if not (table.columns and first.columns):
        return table.values
    wanted, own = ([labels.role(name) or name.lower() for name in each.columns] for each in (first, table))
    if own != wanted:
        table = table.take_columns([own.index(name) for name in dict.fromkeys(wanted) if name in own])
    if len(table.columns) != len(first.columns) or "time" not in wanted:
        return table.values
    units = [each.unit(wanted.index("time"), TIME_UNITS) for each in (table, first)]
    return table.values * np.where(
        np.array(wanted) == "time", units[0] / units[1] if units[0] and units[1] else 1, 1
    )


def _element_numbers(table: Table, shot: np.ndarray, geometry: Geometry) -> dict[str, int]:
    """Within a shot, the column of transmitters is constant and that of receivers never repeats."""
    roles = labels.column_roles(table.columns)
    found: dict[str, int] = {side: roles.index(side) for side in ("tx", "rx") if side in roles}
    for column, values in enumerate(table.values.T):
        if labels.numbering(values) is None:
            if column in found.values():
                raise InputError(f"a {roles[column]} is not a whole number from 0 up; correct the lists")
            continue
        role, distinct = roles[column] if roles else None, len(np.unique(shot * 2.0**31 + values))
        if role in (None, "number") and values.max() <= max(geometry.sizes.values()) and np.ptp(values):
            if distinct == len(np.unique(shot)):
                found.setdefault("tx", column)
            elif distinct == len(values):
                found.setdefault("rx", column)
    return found


def _from_whole_lists(table: Table, lengths: list[int], geometry: Geometry, options: Options) -> Times:
    """Lists that name both elements of each pick."""
    columns = list_columns(table, geometry, options)
    if columns is None:
        raise InputError(
            f"the shots are lists of {max(lengths)} rows, and {geometry}; head their columns rx and time"
        )
    if "slice" not in labels.column_roles(table.columns):
        pairs = np.nan_to_num(table.values[:, columns[:2]]) @ [2.0**22, 1]
        if (slices := slices_by_overlap(pairs, lengths, options)) is not None:
            header = table.columns or ("",) * table.values.shape[1]
            table = replace(table, values=np.c_[table.values, slices], columns=(*header, "slice"))
    return list_times(table, columns, geometry, options)
