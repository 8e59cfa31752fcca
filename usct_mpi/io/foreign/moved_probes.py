"""Picks that have positions of their own, as those of moved or rotated probes do."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.plausibility import TIME_UNITS, apparent_speed, array_width, speed_scatter
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.axes import OURS, Times, best_fitting, check_axes
from usct_mpi.io.foreign.geometry import Geometry, checked
from usct_mpi.io.foreign.limits import MOST_LIST_COLUMNS
from usct_mpi.io.foreign.lists import Picks, picks_to_times, slices_of, time_column
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.shots import in_one_unit, slices_by_overlap
from usct_mpi.io.foreign.tables import Table

# Positions closer than this share of the array's width are one element's, rounded differently. On an array
# of 0.2 m that is 2 µm, or 1.3 ns.
_SAME_PLACE = 1e-5
# Two positions and a time, in 2D and in 3D.
BARE_LIST_WIDTHS = (5, 7)


class PlacedPicks(NamedTuple):
    """For each pick its two positions, its time and its slice, if stated. The units are as in the file."""

    transmitters: np.ndarray
    receivers: np.ndarray
    values: np.ndarray
    time_unit: float | None
    slices: np.ndarray | None = None


def with_guessed_header(table: Table, options: Options) -> Table:
    """Five or seven bare columns may be two positions and a time, in the order that physics chooses."""
    values = table.values.T if len(table.values) < table.values.shape[-1] else table.values
    if table.columns or values.ndim != 2 or values.shape[1] not in BARE_LIST_WIDTHS or options.relative:
        return table
    axes = "xyz"[: values.shape[1] // 2]
    by_side = [f"{side}_{axis}" for side in ("tx", "rx") for axis in axes]
    by_axis = [f"{side}_{axis}" for axis in axes for side in ("tx", "rx")]
    misfits = {}
    for header in (h for places in (by_side, by_axis) for h in ((*places, "time"), ("time", *places))):
        sides, times = labels.place_columns(header), values[:, header.index("time")]
        distance = np.linalg.norm(values[:, sides["tx"]] - values[:, sides["rx"]], axis=1)
        if apparent_speed(distance, times):
            misfits[header] = speed_scatter(distance, times)
    if not misfits:
        return table
    header = min(misfits, key=misfits.__getitem__)
    options.announce(f"the columns are {', '.join(header)}, by the speed of sound")
    return replace(table, values=values, columns=header, rows=())


def has_own_positions(table: Table, geometry: Geometry, *, is_alone: bool) -> bool:
    """Whether the geometry's rows are those of picks or of shots, and not those of a fixed array.

    Unless it `is_alone`, the table may be one of many shots of a fixed array.
    """
    if geometry.is_reciprocal:
        return False
    sizes, shape = geometry.sizes, table.values.shape
    if len(shape) == 2 and (1 in shape or shape[1] <= MOST_LIST_COLUMNS or table.columns):
        rows = max(shape) if 1 in shape else shape[0]
        if sizes["rx"] == rows and "rx" in labels.place_columns(table.columns):
            return True
        if sizes["rx"] == rows and sizes["tx"] in (1, len(table.shot_lengths)):
            return is_alone or sizes["tx"] == 1
        if sizes["rx"] == sizes["tx"] == rows and shape != (rows, rows):
            is_repeating = any(len(np.unique(side, axis=0)) <= rows / 2 for side in geometry.sides.values())
            return is_repeating or (is_alone and not {"tx", "rx"} <= set(labels.column_roles(table.columns)))
    is_fixed = any(pair == tuple(sizes.values()) for pair in itertools.permutations(shape, 2))
    return not is_fixed and 1 not in shape and any(True for _ in _pairings(shape, geometry))


def placed_picks(table: Table, geometry: Geometry, options: Options) -> PlacedPicks:
    """The picks in a table for which `has_own_positions` holds, or in a bare matrix."""
    if table.values.ndim == 2 and len(table.values) == 1 and not table.columns:
        table = replace(table, values=table.values.T)
    is_matrix = table.values.shape == tuple(geometry.sizes.values()) and not table.columns
    if table.values.ndim > 2 or is_matrix or len(table.values) != geometry.sizes["rx"]:
        return _from_array(table, geometry, options)
    transmitters, receivers = geometry.transmitters, geometry.receivers
    if len(transmitters) == len(table.shot_lengths):
        transmitters = np.repeat(transmitters, table.shot_lengths, axis=0)
    if len(transmitters) not in (1, len(receivers)):
        raise InputError(f"holds {len(receivers)} picks, but {geometry}; give both positions for each pick")
    transmitters = np.broadcast_to(transmitters, receivers.shape)
    taken = [column for columns in labels.place_columns(table.columns).values() for column in columns]
    roles = labels.column_roles(table.columns) or [None] * table.values.shape[1]
    spare = [n for n, role in enumerate(roles) if n not in taken and role in (None, "time")]
    column = time_column(table, spare, np.linalg.norm(transmitters - receivers, axis=1), options)
    unit = table.unit(column, TIME_UNITS)
    return PlacedPicks(transmitters, receivers, table.values[:, column], unit, slices_of(table)[0])


def merged(parts: Sequence[PlacedPicks], geometry: Geometry, options: Options) -> tuple[Geometry, Times]:
    """The array of all distinct positions, and its times. Each of the `parts` is a file's."""
    if len({part.transmitters.shape[1] for part in parts}) > 1:
        raise InputError("the files' positions differ in dimension; give all as x, y or all as x, y, z")
    points = np.vstack([part.transmitters for part in parts] + [part.receivers for part in parts])
    values, unit = in_one_unit([part.values for part in parts], [part.time_unit for part in parts])
    slices, heights = _levels(points)
    if heights is not None:
        options.announce(f"every pair is level, so the {len(heights)} heights are the slices of a stack")
        points = points[:, :2]
    elif all(part.slices is not None for part in parts):
        slices = np.concatenate([part.slices for part in parts])
    sides = np.split(_first_at_same_place(points), 2)
    found = [np.unique(side) for side in sides]
    # A list may lack the last transmitter, or hold one triangle. It is still an array whose elements do both.
    if len(np.intersect1d(*found)) >= 0.75 * len(np.union1d(*found)):
        found = [np.union1d(*found)] * 2
    tx, rx = (np.searchsorted(own, side) for own, side in zip(found, sides, strict=True))
    array = Geometry(points[found[0]], points[found[1]], geometry.source, geometry.unit, heights=heights)
    array = checked(array, options)
    options.announce(
        f"the picks have positions of their own, which make {len(found[0])} transmitters "
        f"and {len(found[1])} receivers"
    )
    if slices is None:
        slices = slices_by_overlap(tx * len(found[1]) + rx, [len(part.values) for part in parts], options)
    return array, picks_to_times(Picks(tx, rx, values, slices), array, options)._replace(unit=unit)


def _pairings(shape: tuple[int, ...], geometry: Geometry) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each way to give every entry of an array a transmitter's row and a receiver's, our order first."""

    def spreads(side: str) -> Iterator[np.ndarray]:
        rows, grid = np.arange(geometry.sizes[side]), geometry.grids.get(side, (geometry.sizes[side],))
        for axes in itertools.permutations(range(len(shape)), len(grid)):
            if tuple(shape[axis] for axis in axes) == grid:
                others = tuple(axis for axis in range(len(shape)) if axis not in axes)
                yield np.expand_dims(rows.reshape(grid).transpose(np.argsort(axes)), others)
        if len(grid) == 1 and len(rows) == math.prod(shape):
            yield from (rows.reshape(shape, order=order) for order in "CF")

    for tx, rx in itertools.product(spreads("tx"), spreads("rx")):
        if np.broadcast_shapes(tx.shape, rx.shape) == shape:
            yield np.broadcast_to(tx, shape).ravel(), np.broadcast_to(rx, shape).ravel()


def _from_array(table: Table, geometry: Geometry, options: Options) -> PlacedPicks:
    """Such as times of (T, R), with transmitters of (T, 2) and receivers of (T, R, 2)."""
    values = table.values
    if options.axes:
        # The views of a rotated probe stand where the slices of a stack would.
        names = ("view", *OURS[1:]) if "view" in options.axes else OURS[-values.ndim :]
        check_axes(options.axes, names[-values.ndim :], "these times")
        values = values.transpose([options.axes.index(name) for name in names])
    ends = [
        (geometry.transmitters[tx], geometry.receivers[rx]) for tx, rx in _pairings(values.shape, geometry)
    ]
    if not ends:
        shape = "×".join(map(str, values.shape))
        raise InputError(f"the times are {shape}, but {geometry}; give the same kind of table in each file")
    chosen = [0] if options.axes else list(range(len(ends)))
    lengths = [np.linalg.norm(transmitters - receivers, axis=1) for transmitters, receivers in ends]
    if not options.relative:
        chosen = best_fitting({n: speed_scatter(lengths[n], values.ravel()) for n in chosen})
    # Where the positions have the times' own shape and fit, they are taken to have the times' order.
    if len(chosen) > 1 and (chosen[0] or options.relative):
        flags = "tx,rx or --axes rx,tx" if values.ndim == 2 else "view,tx,rx, in the times' order"
        raise InputError(f"neither shape nor physics tells the order of the times' axes; give --axes {flags}")
    return PlacedPicks(*ends[chosen[0]], values.ravel(), table.unit(-1, TIME_UNITS))


def _levels(points: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Each pick's slice and the slices' heights, if a flat array was moved along z."""
    if points.shape[1] != 3:
        return None, None
    tolerance = _SAME_PLACE * array_width(points)
    sending, receiving = np.split(points[:, 2], 2)
    levels = np.unique(sending)
    levels = levels[np.diff(levels, prepend=-np.inf) > tolerance]
    if len(levels) < 2 or np.abs(sending - receiving).max() > tolerance:
        return None, None
    slices = np.searchsorted(levels, sending, side="right") - 1
    # A ring that stands upright has level pairs too, but only a few at each height.
    return (slices, levels) if len(slices) >= 8 * len(levels) else (None, None)


def _first_at_same_place(points: np.ndarray) -> np.ndarray:
    """For each point, the index of the first that differs from it by round-off at most."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Cells of half the tolerance hold few neighbours, however many points share a place.
    step = _SAME_PLACE * array_width(points) / 2 or 1.0
    cells, cell_of = np.unique(np.round((points - points.min(axis=0)) / step), axis=0, return_inverse=True)
    near = KDTree(cells).query_pairs(2, output_type="ndarray")
    links = coo_matrix((np.ones(len(near)), near.T), (len(cells), len(cells)))
    place = connected_components(links, directed=False)[1][cell_of.ravel()]
    return np.asarray(np.unique(place, return_index=True)[1][place])
