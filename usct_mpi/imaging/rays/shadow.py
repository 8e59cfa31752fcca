"""A first outline of the object in a slice, from the pairs whose times differ from water's."""

from typing import NamedTuple

import numpy as np

from usct_mpi.core.scan import elements
from usct_mpi.imaging import defaults
from usct_mpi.imaging.rays.picks import Picks
from usct_mpi.imaging.task import Task
from usct_mpi.operators.rays.body import harmonics
from usct_mpi.parallel.world import Comm, total

_DIRECTIONS, _OFFSETS, _OUTLINE_POINTS = 48, 512, 128
# Pairs are in the shadow where more than this share of them is delayed or advanced.
_SHADED = 0.4
# The edge is smoothed to so many harmonics, while its allowed error narrows through these shares of its size.
_EDGE_HARMONICS, _EDGE_ERRORS = 4, (0.2, 0.1, 0.05, 0.03, 0.03, 0.03)


class Shadow(NamedTuple):
    """A convex outline, at `radii` from its `centre` in evenly spaced directions."""

    centre: np.ndarray
    radii: np.ndarray


def early_shadow(task: Task, picks: Picks) -> Shadow | None:
    """The shadow, if water lies all around it and the pairs at its edge arrive early. Collective.

    Each pair is a line with a normal and an offset. For each normal, the edge is the outermost offset at
    which most pairs differ from water. That is the outline's support function.
    """
    points = elements(task.scan)
    middle = points.mean(axis=0)
    reach = float(np.linalg.norm(points - middle, axis=1).max())
    start, end = (side - middle for side in picks.paths.ends)
    length, used = np.linalg.norm(end - start, axis=1), picks.fitted_quality > 0
    lead = (length[:, None] - picks.times * task.water_speed) * used
    notable = defaults.SHADOW_LEVEL * _upper_decile(np.abs(lead[used]) / reach, task.comm) * reach
    normal = (end - start)[:, ::-1] * (-1, 1) / length[:, None]
    counts = np.zeros((3, _DIRECTIONS, _OFFSETS))
    for side in normal, -normal:
        direction = np.rint(np.arctan2(side[:, 1], side[:, 0]) * _DIRECTIONS / (2 * np.pi)).astype(int)
        depth = np.rint((1 - np.sum(start * side, axis=1) / reach) * (_OFFSETS - 1) / 2).astype(int)
        for table, counted in zip(counts, (used, lead > notable, lead < -notable), strict=True):
            np.add.at(table, (direction % _DIRECTIONS, depth), counted.sum(axis=1))
    pairs, early, late = total(counts, task.comm)
    edges, found = _edges(pairs, early + late)
    inward = np.arange(_OFFSETS) - edges[:, None]
    rim = found[:, None] & (inward > 0) & (inward * 2 * reach / _OFFSETS < defaults.SHADOW_RIM)
    if found.mean() < 0.75 or early[rim].sum() <= late[rim].sum():
        return None
    shadow = _outline(reach * (1 - 2 * (edges + 0.5) / (_OFFSETS - 1)), found)
    return shadow._replace(centre=shadow.centre + middle)


def _upper_decile(values: np.ndarray, comm: Comm) -> float:
    """Of all ranks' values, which are below 1, to 2%."""
    limits = np.geomspace(1e-6, 1, 700)
    below = np.cumsum(total(np.histogram(values, np.r_[0, limits])[0], comm))
    return float(limits[np.searchsorted(below, 0.9 * below[-1])])


def _edges(pairs: np.ndarray, shaded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each direction: the last bin of water ahead of the first lasting shade, and whether both exist."""
    surplus = np.cumsum(shaded - _SHADED * pairs, axis=1)
    lasting = surplus - np.minimum.accumulate(surplus, axis=1) > 2 + 0.005 * pairs.sum(axis=1, keepdims=True)
    ahead = np.where(np.logical_or.accumulate(lasting, axis=1), np.inf, surplus)
    return ahead.argmin(axis=1), lasting.any(axis=1) & (ahead.min(axis=1) < -1)


def _outline(support: np.ndarray, found: np.ndarray) -> Shadow:
    """Where the picker missed the early arrivals, an edge is found too far in, so those count least."""
    basis = harmonics(np.arange(_DIRECTIONS) * 2 * np.pi / _DIRECTIONS, _EDGE_HARMONICS)
    stiffness, weights = np.diag(np.r_[1e-9, [1e-9, 0.01, 0.1, 0.3] * 2]), found.astype(float)
    for allowed in _EDGE_ERRORS:
        terms = np.linalg.solve((basis.T * weights) @ basis + stiffness, basis.T @ (weights * support))
        error = (support - basis @ terms) / (allowed * max(terms[0], 1e-9))
        weights = found / (1 + np.where(error < 0, error, error / 2) ** 2) ** 2
    # The first harmonic of a support function is a shift.
    shift = [1, 1 + _EDGE_HARMONICS]
    centre, terms[shift] = terms[shift], 0
    angles = np.arange(_OUTLINE_POINTS) * 2 * np.pi / _OUTLINE_POINTS
    tangents = harmonics(angles, _EDGE_HARMONICS) @ terms
    return Shadow(centre, np.min(tangents / np.maximum(np.cos(angles[:, None] - angles), 1e-3), axis=1))
