"""Statistics of tables with one row a transmitter and one column a receiver. NaN marks a missing pair."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

Effects = tuple[np.ndarray, np.ndarray]


def median(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The median of what is not NaN; unlike NumPy's, quick on short axes and silent on empty ones."""
    ordered = np.sort(values.ravel() if axis is None else np.moveaxis(values, axis, -1))
    if not ordered.shape[-1]:
        return np.full(ordered.shape[:-1], np.nan)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    return np.asarray(np.take_along_axis(ordered, np.concatenate([count - 1, count], -1) // 2, -1).mean(-1))


def scatter(values: np.ndarray) -> float:
    """The standard deviation about zero that the bulk of the values has."""
    return float(1.4826 * median(np.abs(values)))


def nearest(positions: np.ndarray, count: int) -> np.ndarray:
    """For each element, itself and those closest to it: (elements, count)."""
    return np.asarray(KDTree(positions).query(positions, range(1, min(count, len(positions)) + 1))[1])


def by_view(values: np.ndarray, transmitters: np.ndarray, receivers: np.ndarray) -> Effects:
    """The positions, with a last coordinate that numbers each element's view and so sets views far apart.

    A view is a set of elements that hear only each other, as probes that rotate do at one angle. An element
    that is close by but in another view is no neighbour. Most arrays are a single view.
    """
    known, senders = np.isfinite(values), len(transmitters)
    views = np.zeros(sum(known.shape))
    if known.sum(1).max() <= len(receivers) / 2:
        i, j = np.nonzero(known)
        links = sparse.csr_matrix((np.ones(len(i)), (i, senders + j)), shape=(len(views), len(views)))
        views = connected_components(links, directed=False)[1]
    return np.c_[transmitters, views[:senders]], np.c_[receivers, views[senders:]]


def pitch(positions: np.ndarray) -> float:
    """The usual distance from an element to the next; infinite if there is only one."""
    apart = np.unique(positions, axis=0)
    return float(np.median(KDTree(apart).query(apart, [2])[0]))


def local_mean(
    values: np.ndarray, transmitters: np.ndarray, receivers: np.ndarray, counts: tuple[int, int]
) -> np.ndarray:
    """For each pair, the mean over the nearest transmitters and receivers, in these `counts`."""
    rows, columns = map(_summing, by_view(values, transmitters, receivers), counts)
    known = np.isfinite(values)
    total, weight = (rows @ (columns @ part.T).T for part in (np.where(known, values, 0), known.astype("f4")))
    return np.asarray(total / np.where(weight > 0, weight, np.nan))


def systematic(values: np.ndarray, transmitters: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """The part of `values` that varies smoothly across each element's view, as its directivity does.

    The rest is noise. The result reaches a few elements into gaps.
    """
    transmitters, receivers = by_view(values, transmitters, receivers)
    seen_by_transmitter = _row_mean(values, receivers)
    rest = np.nan_to_num(_row_mean((values - seen_by_transmitter).T, transmitters).T)
    return np.asarray(seen_by_transmitter + rest)


def additive_effects(values: np.ndarray) -> Effects:
    """a and b in values[t, r] ≈ a[t] + b[r], by Tukey's median polish; zero for an element with no pair."""
    rows, columns = np.zeros(len(values)), np.zeros(values.shape[1])
    for _ in range(6):
        rows = np.nan_to_num(median(values - columns, 1))
        columns = np.nan_to_num(median(values - rows[:, None], 0))
    return rows, columns


def reciprocal_effects(values: np.ndarray, effects: Effects) -> Effects:
    """`effects` with a − b taken from reciprocity, which holds through any object, and a + b kept."""
    rest = values - effects[0][:, None] - effects[1]
    shift = np.nan_to_num(median(rest - rest.T, 1)) / 2
    return effects[0] + shift, effects[1] - shift


def complex_factors(values: np.ndarray, model: np.ndarray | float = 1.0) -> Effects:
    """a and b in values ≈ a[t] b[r] model, by alternating least squares; zero for an element with no pair."""
    known = (np.isfinite(values) * np.abs(model) ** 2).astype("f4")
    values = np.nan_to_num(values) * np.conj(model)
    columns = np.ones(values.shape[1], values.dtype)
    for _ in range(6):
        rows = values @ columns.conj() / np.maximum(known @ np.abs(columns) ** 2, 1e-30)
        columns = rows.conj() @ values / np.maximum(np.abs(rows) ** 2 @ known, 1e-30)
    return rows, columns


def _summing(positions: np.ndarray, count: int) -> sparse.csr_matrix:
    near = nearest(positions, count)
    starts = np.arange(len(near) + 1) * near.shape[1]
    return sparse.csr_matrix((np.ones(near.size, "f4"), near.ravel(), starts), shape=(len(near), len(near)))


def _row_mean(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    summing = _summing(positions, 2 * min(len(positions) // 24, 5) + 1)
    known = np.isfinite(values)
    weight = summing @ known.T.astype("f4")
    return np.asarray(summing @ np.where(known, values, 0).T / np.where(weight > 0, weight, np.nan)).T
