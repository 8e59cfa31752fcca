"""Fitting a block of times to the array's numbers of transmitters and receivers."""

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.io.foreign.axes import OURS, Axes, Times, best_fitting
from usct_mpi.io.foreign.geometry import Geometry
from usct_mpi.io.foreign.limits import MOST_LABELS
from usct_mpi.io.foreign.options import Options


def _mismatch(shape: tuple[int, ...], geometry: Geometry) -> InputError:
    return InputError(
        f"the times are {'×'.join(map(str, shape))}, but {geometry}; give a matrix of that size (columns "
        "can be chosen as FILE:2-17), one vector for each shot, or a list with the columns tx, rx, time"
    )


def from_array(values: np.ndarray, geometry: Geometry, order: Axes, options: Options) -> Times:
    times = values.transpose([order.index(name) for name in OURS[-values.ndim :]])
    if times.shape[-2:] != tuple(geometry.sizes.values()):
        raise _mismatch(values.shape, geometry)
    return Times(times)


def reshaped(values: np.ndarray, geometry: Geometry, order: Axes, options: Options) -> Times:
    """Whole matrices in another shape. Only physics or --axes can confirm such a reading."""
    rows, columns = (geometry.sizes[name] for name in order)
    if not values.size or (options.relative and not options.axes):
        raise _mismatch(values.shape, geometry)
    if geometry.is_reciprocal and values.shape == (rows, rows - 1):
        return _with_diagonal(values, geometry, order, options)
    if len(values) == rows and 0 < values.shape[1] - columns <= MOST_LABELS and not options.relative:
        return _without_margins(values, geometry, order, options)
    if values.size % (rows * columns) or not (values.shape[1] == columns or 1 in values.shape):
        raise _mismatch(values.shape, geometry)
    stack = from_array(values.reshape(-1, rows, columns), geometry, ("slice", *order), options).values
    count = "one matrix" if len(stack) == 1 else f"{len(stack)} matrices, one after the other,"
    options.announce(f"the times are {count} of {rows}×{columns}")
    return Times(stack[0] if len(stack) == 1 else stack)


def _with_diagonal(values: np.ndarray, geometry: Geometry, order: Axes, options: Options) -> Times:
    """Rows that leave out the transmitter itself, unless the times fit as well with an end left out."""
    size = len(values)
    readings = []
    for left_out in (np.arange(size)[:, None], 0, size - 1):
        whole = np.full((size, size), np.nan)
        whole[np.broadcast_to(np.arange(size) != left_out, whole.shape)] = values.ravel()
        readings.append(from_array(whole, geometry, order, options))
    misfits = [times.misfit(geometry) for times in readings]
    # Rows that start at the transmitter's neighbour fit all three badly, and none much better.
    if not options.relative and not misfits[0] < 0.5 * min(misfits[1:]):
        raise _mismatch(values.shape, geometry)
    options.announce("each row of times leaves out the transmitter itself")
    return readings[0]


def _without_margins(values: np.ndarray, geometry: Geometry, order: Axes, options: Options) -> Times:
    """The run of columns that follows the distances, if those beside it are plainly no times."""
    count = geometry.sizes[order[1]]
    runs = [values[:, start : start + count] for start in range(values.shape[1] - count + 1)]
    readings = [from_array(run, geometry, order, options) for run in runs]
    start, *rivals = best_fitting({n: times.misfit(geometry) for n, times in enumerate(readings)})
    latest = np.nanmedian(np.nanmax(np.nan_to_num(runs[start]), axis=1))
    margins = np.delete(values, np.s_[start : start + count], axis=1)
    are_times = ((margins > 0.01 * latest) & (margins < 1.5 * latest)).mean(axis=0) > 0.75
    if rivals or are_times.any() or np.isnan(margins).any():
        raise _mismatch(values.shape, geometry)
    options.announce(f"the times are in columns {start + 1} to {start + count}, which follow the distances")
    return readings[start]
