"""Numbering the elements along the array, whatever the order of the scanner's channels.

The methods compare each receiver's residual with the next one's, and take every n-th transmitter for an even
spread. Both need consecutive elements to be neighbours.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from usct_mpi.core.deferred import by_rows
from usct_mpi.core.scan import NORMALS, Scan, array_centre, is_reciprocal, measurements
from usct_mpi.signals import pairs

# An order is kept unless another takes this share, or less, of the way from the first element to the last.
_CLEARLY_SHORTER = 0.75
# The heights within one row of a 3D array differ by less than this share of the distance between elements.
_ROW_THICKNESS = 0.3


def in_array_order(scan: Scan) -> Scan:
    """One slice's times and fields, numbered view by view, row by row, and round the array.

    A scan whose elements are about in such an order comes back as it is.
    """
    sides, centre = (scan.transmitters, scan.receivers), array_centre(scan)
    if not any(_is_shorter(_order(side - centre, np.zeros(len(side))), side) for side in sides):
        return scan
    table = scan.fields[0] if scan.travel_times is None else scan.travel_times[...]
    views = [each[:, -1] for each in pairs.by_view(np.where(table != 0, table, np.nan), *sides)]
    orders = [_order(side - centre, view) for side, view in zip(sides, views, strict=True)]
    if not any(map(_is_shorter, orders, sides)):
        return scan
    return _renumbered(scan, orders[0], orders[0] if is_reciprocal(scan) else orders[1])


def _order(points: np.ndarray, views: np.ndarray) -> np.ndarray:
    """The order of points around the origin. It starts after the widest gap, which is an arc's opening."""
    angles = np.arctan2(points[:, 1], points[:, 0])
    for view in np.unique(views):
        rising = np.sort(angles[views == view])
        start = rising[np.diff(rising, prepend=rising[-1] - 2 * np.pi).argmax()]
        angles[views == view] = (angles[views == view] - start) % (2 * np.pi)
    return np.lexsort((angles, _rows(points), views))


def _rows(points: np.ndarray) -> np.ndarray:
    """Each point's row, counted upwards. Where there are no rows, as on a spiral, each point is its own."""
    if points.shape[1] == 2:
        return np.zeros(len(points))
    heights, thickness = np.sort(points[:, 2]), _ROW_THICKNESS * pairs.pitch(points)
    bottoms = heights[1:][np.diff(heights) > thickness]
    rows = np.searchsorted(bottoms, points[:, 2], side="right")
    is_flat = all(np.ptp(points[rows == row, 2]) <= thickness for row in range(len(bottoms) + 1))
    return rows if is_flat else points[:, 2]


def _is_shorter(order: np.ndarray, points: np.ndarray) -> bool:
    new, old = (np.linalg.norm(np.diff(each, axis=0), axis=1).sum() for each in (points[order], points))
    return bool(new < _CLEARLY_SHORTER * old)


def _renumbered(scan: Scan, sending: np.ndarray, listening: np.ndarray) -> Scan:
    def reordered(values: Any) -> Any:
        if values.ndim == 2:
            return values[...][np.ix_(sending, listening)]
        return by_rows(
            values.shape, values.dtype, lambda index, rows: values[index][np.ix_(sending[rows], listening)]
        )

    scan = replace(scan, traces=None)
    changes = {name: reordered(values) for name, values in measurements(scan).items()}
    for name, order in zip(("transmitters", "receivers", *NORMALS), (sending, listening) * 2, strict=True):
        if getattr(scan, name) is not None:
            changes[name] = getattr(scan, name)[order]
    return replace(scan, **changes)
