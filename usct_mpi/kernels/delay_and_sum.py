"""Delay-and-sum: for each point, the sum over pairs of the trace at the time of that point's echo."""

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel

# Points are taken so many at a time, so that their times stay in the processor's cache.
_RUN = 256


@kernel
def delay_and_sum(
    traces: np.ndarray,
    pairs: np.ndarray,
    elements: np.ndarray,
    delays: np.ndarray,
    samples_per_cell: float,
    points: np.ndarray,
) -> np.ndarray:
    """Σ traces[n, round(t[i, p] + t[j, p])] over all (i, j) = pairs[n], for each point p.

    The time t, in samples, is the straight distance at `samples_per_cell` plus the element's `delays`, which
    are interpolated in a grid (z, y, x, elements). `elements` and `points` are in that grid's cells, with the
    columns x, y, z; in 2D z is 0. The traces are complex, and their last sample stands for all later ones.
    """
    sums = np.zeros(len(points), np.complex64)
    times, row = np.empty((len(elements), _RUN), np.float32), np.empty(len(elements), np.float32)
    indices, last = np.empty(_RUN, np.uint32), np.float32(traces.shape[1] - 1)
    columns = np.ascontiguousarray(elements.T)
    for first in range(0, len(points), _RUN):
        run = sums[first : first + _RUN]
        for p in range(len(run)):
            _times_at(points[first + p], columns, delays, np.float32(samples_per_cell), row)
            for element in range(len(row)):
                times[element, p] = row[element]
        for n in range(len(pairs)):
            there, back, trace = times[pairs[n, 0]], times[pairs[n, 1]], traces[n]
            # Apart from the look-ups, so that the compiler can use vectors.
            for p in range(len(run)):
                indices[p] = np.int32(max(min(there[p] + back[p] + np.float32(0.5), last), np.float32(0)))
            for p in range(len(run)):
                run[p] += trace[indices[p]]
    return sums


@inlined
def _times_at(
    point: np.ndarray, elements: np.ndarray, delays: np.ndarray, samples_per_cell: float, times: np.ndarray
) -> None:
    x, y, z = point[0], point[1], point[2]
    for n in range(len(times)):
        squares = (elements[0, n] - x) ** 2 + (elements[1, n] - y) ** 2 + (elements[2, n] - z) ** 2
        times[n] = samples_per_cell * np.sqrt(squares)
    planes, rows, columns, _ = delays.shape
    i, j, k = min(int(x), columns - 2), min(int(y), rows - 2), max(min(int(z), planes - 2), 0)
    for plane in range(k, min(k + 2, planes)):
        for row in range(j, j + 2):
            across = (1 - abs(z - plane)) * (1 - abs(y - row))
            left, right = np.float32(across * (i + 1 - x)), np.float32(across * (x - i))
            at_left, at_right = delays[plane, row, i], delays[plane, row, i + 1]
            for n in range(len(times)):
                times[n] += left * at_left[n] + right * at_right[n]
