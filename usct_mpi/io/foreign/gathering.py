"""Telling how the times are spread over their files, and reading them in our order."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usct_mpi.core.errors import InputError, about
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.axes import Times
from usct_mpi.io.foreign.geometry import Geometry, checked
from usct_mpi.io.foreign.lists import as_rows, list_columns, list_times
from usct_mpi.io.foreign.matrices import matrix_times
from usct_mpi.io.foreign.moved_probes import has_own_positions, merged, placed_picks, with_guessed_header
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.positions import read_rows
from usct_mpi.io.foreign.shots import is_part_of_a_slice, shots_to_times, split_into_shots
from usct_mpi.io.foreign.sources import read_table, split_source
from usct_mpi.io.foreign.tables import NoNumbersError, Table
from usct_mpi.io.foreign.variables import Wanted

_USUAL_NAMES = [r"(travel_?|arrival_?)?times?", r"(delta_?)?to[fa]s?", "picks", "delays?|tt|t|dt"]
_LIST_ROLES = [("slice", "tx", "rx", "time"), ("tx", "rx", "time")]
_FLAGS = ("positions", "transmitters", "receivers")


class Gathered(NamedTuple):
    """The times are those of `read(0)`, or of one slice for each of several `sources`."""

    geometry: Geometry
    sources: Sequence[str]
    read: Callable[[int], Times]


def gather(sources: Sequence[str], options: Options, geometry: Geometry | None = None) -> Gathered:
    """Without a `geometry` or a flag for one, the positions are sought beside the times."""
    paths = [split_source(source)[0] for source in sources]
    flagged = [split_source(source)[0] for flag in _FLAGS if (source := getattr(options, flag))]
    # The file that holds positions shows whether they are those of its picks. Else the middle one is typical.
    typical = next((paths.index(path) for path in flagged if path in paths), len(sources) // 2)
    rows = geometry or read_rows(options, str(paths[typical]))
    wanted = _wanted(rows, len(sources))
    table = _typical_table(sources, typical, wanted, options)
    with about(paths[typical]):
        listed = with_guessed_header(table.without_gaps(), options.quiet())
        is_moved = has_own_positions(listed, rows, is_alone=len(sources) == 1)
    if not (geometry or flagged or is_moved):
        is_moved = any(_differs(read_rows(options.quiet(), str(path)), rows) for path in dict.fromkeys(paths))
    if is_moved:
        array, times = _with_own_positions(sources, typical, rows, options)
        return Gathered(array, sources[:1], lambda _: times)
    array = checked(rows, options)
    with about(paths[typical]):
        is_in_parts = len(sources) > 1 and is_part_of_a_slice(table, array, options)
    if is_in_parts:
        # One stray file among slices is no reason to take them all for shots.
        neighbour = _shot(sources[typical - 1], wanted, options)
        is_in_parts = not neighbour.values.size or is_part_of_a_slice(neighbour, array, options)
    if is_in_parts:
        shots = {source: _shot(source, wanted, options) for source in sources}
        with about(f"{paths[0]} and the others"):
            times = shots_to_times(shots, array, options)
        return Gathered(array, sources[:1], lambda _: times)

    def read(index: int) -> Times:
        return _arranged(
            table if index == typical else read_table(sources[index], wanted, options), array, options
        )

    return Gathered(array, sources, read)


def _wanted(geometry: Geometry, files: int) -> Wanted:
    sizes = list(geometry.sizes.values())

    def fit(shape: tuple[int, ...]) -> int:
        is_list = len(shape) == 2 and min(shape) == 3 and max(shape) not in sizes
        if is_list or (len(shape) <= 3 and all(shape.count(n) >= sizes.count(n) for n in sizes)):
            return 2
        # One time for each row of the positions, one shot, or all of a matrix in one vector.
        is_vector = len(shape) == 1 and (files > 1 or not geometry.is_reciprocal) and shape[0] in sizes
        is_spread = len(shape) > 1 and np.prod(shape) % sizes[1] == 0 and min(shape) > 3
        return int(is_vector or is_spread or shape == (sizes[0] * sizes[1],))

    form = f"a {sizes[0]}×{sizes[1]} matrix, to match {geometry.source}, or a list of tx, rx, time"
    return Wanted(
        "the times",
        form,
        fit,
        _USUAL_NAMES,
        _LIST_ROLES,
        companions=("slice", "tx", "rx"),
        may_be_vector=True,
    )


def _typical_table(sources: Sequence[str], typical: int, wanted: Wanted, options: Options) -> Table:
    """That of the typical source, unless it is a dead transmitter's."""
    for source in [*sources[typical:], *sources[:typical]][:-1]:
        try:
            return read_table(source, wanted, options)
        except NoNumbersError:
            continue
    return read_table(sources[typical - 1], wanted, options)


def _shot(source: str, wanted: Wanted, options: Options) -> Table:
    try:
        return read_table(source, wanted, options)
    except NoNumbersError:
        options.announce(f"{source} holds no measured time", logging.WARNING)
        return Table(np.empty((0, 1)))


def _arranged(table: Table, geometry: Geometry, options: Options) -> Times:
    is_whole_list = {"tx", "rx"} <= set(labels.column_roles(table.columns))
    if table.shot_lengths and not is_whole_list:
        return shots_to_times(split_into_shots(table), geometry, options)
    if columns := list_columns(listed := as_rows(table), geometry, options):
        return list_times(listed, columns, geometry, options)
    return matrix_times(table, geometry, options)


def _differs(one: Geometry, other: Geometry) -> bool:
    return any(
        own.shape != others.shape or np.abs(own - others).max() > 1e-6 * one.width
        for own, others in zip(one.sides.values(), other.sides.values(), strict=True)
    )


def _with_own_positions(
    sources: Sequence[str], typical: int, rows: Geometry, options: Options
) -> tuple[Geometry, Times]:
    """A flag that names one of the files, such as shot1.csv:rx_x,rx_y, stands for each file in turn."""
    parts, shown = [], split_source(sources[typical])[0]
    for index, source in enumerate(sources):
        path = split_source(source)[0]
        flags = {flag: split_source(given) for flag in _FLAGS if (given := getattr(options, flag))}
        own = {flag: f"{path}:{name}".rstrip(":") for flag, (file, name) in flags.items() if file == shown}
        geometry = rows if index == typical else read_rows(replace(options, **own), str(path))  # type: ignore[arg-type]
        if "receivers" in own and "transmitters" not in own and geometry.sizes["tx"] == len(sources) > 1:
            geometry = replace(geometry, transmitters=geometry.transmitters[index : index + 1])
        with about(path):
            if geometry.unit != rows.unit:
                raise InputError(f"states another unit of length than {shown}; give all in one")
            table = read_table(source, _wanted(geometry, len(sources)), options).without_gaps()
            if geometry.sizes["rx"] == geometry.sizes["tx"] == max(table.values.shape):
                table = with_guessed_header(table, options)
            parts.append(placed_picks(table, geometry, options))
    with about(shown):
        return merged(parts, rows, options)
