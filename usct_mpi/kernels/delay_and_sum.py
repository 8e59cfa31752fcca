"""Delay-and-sum: for each point, the sum over pairs of the trace at the time of that point's echo."""

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel

# Points are taken so many at a time. If they lie close together, they read a short piece of each trace.
RUN = 1024
# Times are held as integers, with so many binary digits for the fraction of a sample.
_FRACTION = 4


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
    columns x, y, z; in 2D z is 0. The traces are complex, and end in a zero.
    """
    sums, columns = np.zeros(len(points), np.complex64), np.ascontiguousarray(elements.T)
    # Rows whose length is a power of two would compete for the same places in the cache.
    times, row = np.empty((len(elements), RUN + 16), np.int32), np.empty(len(elements), np.float32)
    earliest, last = np.empty(len(elements), np.int32), np.int32(traces.shape[1] - 1)
    # Four pairs wait with their indices, and are then added in one pass.
    indices, waiting = np.empty((4, RUN + 16), np.uint32), np.zeros(4, np.int64)
    for first in range(0, len(points), RUN):
        run, count = sums[first : first + RUN], 0
        for p in range(len(run)):
            _times_at(points[first + p], columns, delays, np.float32(samples_per_cell), row)
            for element in range(len(row)):
                # A quarter of a sample on each leg rounds their sum to the nearest.
                times[element, p] = np.int32((row[element] + 0.25) * 2**_FRACTION + 0.5)
        for element in range(len(row)):
            least = last << _FRACTION
            for p in range(len(run)):
                times[element, p] = max(times[element, p], 0)
                least = min(least, times[element, p])
            earliest[element] = least
        for n in range(len(pairs)):
            i, j = pairs[n, 0], pairs[n, 1]
            if (earliest[i] + earliest[j]) >> _FRACTION < last:
                there, back, found = times[i], times[j], indices[count]
                for p in range(len(run)):
                    found[p] = min(np.int32(np.int32(there[p] + back[p]) >> _FRACTION), last)
                waiting[count], count = n, count + 1
            if count == 4 or n == len(pairs) - 1:
                indices[count:], count = last, 0
                _add_four(run, traces, waiting, indices)
    return sums


@inlined
def _add_four(sums: np.ndarray, traces: np.ndarray, rows: np.ndarray, indices: np.ndarray) -> None:
    a, b, c, d = traces[rows[0]], traces[rows[1]], traces[rows[2]], traces[rows[3]]
    for p in range(len(sums)):
        sums[p] += (a[indices[0, p]] + b[indices[1, p]]) + (c[indices[2, p]] + d[indices[3, p]])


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
            for n in range(len(times)):
                times[n] += left * delays[plane, row, i, n] + right * delays[plane, row, i + 1, n]
