"""A first outline of the object in a slice, from its echoes or from its shadow in the travel times."""

from typing import NamedTuple

import numpy as np

from usct_mpi.core.scan import Scan, elements
from usct_mpi.imaging import defaults
from usct_mpi.imaging.rays.picks import Picks
from usct_mpi.imaging.task import Task
from usct_mpi.operators.rays.body import harmonics
from usct_mpi.parallel.world import Comm, total

_DIRECTIONS, _OFFSETS, _OUTLINE_POINTS = 48, 512, 128
# Pairs are in the shadow where more than this share of them is delayed or advanced.
_SHADED = 0.4
# The edge is fitted by this many harmonics, in rounds. Each allows an error of this share of the radius.
_EDGE_HARMONICS, _EDGE_ERRORS = 4, (0.2, 0.1, 0.05, 0.03, 0.03, 0.03)


class Outline(NamedTuple):
    """`radii` from a `centre`, in evenly spaced directions.

    One that `is_from_echoes` is good to a fraction of a millimetre, and a shadow's to several.
    """

    centre: np.ndarray
    radii: np.ndarray
    is_from_echoes: bool


def echo_ranges(scan: Scan) -> np.ndarray:
    """The rows that picking left in record["surface"]; none if a user's record holds something else there."""
    try:
        rows = np.array(scan.record.get("surface", ()), float)
    except (TypeError, ValueError):
        return np.empty((0, 3))
    return rows if rows.shape[1:] == (3,) and np.isfinite(rows).all() else np.empty((0, 3))


def echo_outline(surface: np.ndarray) -> Outline | None:
    """The closed curve that lies at these distances from these points, if most of them agree on one.

    The rows are x, y and the distance. A range that is too long counts little, since the nearest part of a
    rough surface may send its echo elsewhere.
    """
    if len(surface) < 4 * defaults.OUTLINE_HARMONICS:
        return None
    points, ranges, order = surface[:, :2] @ (1, 1j), surface[:, 2], defaults.OUTLINE_HARMONICS
    centre = points.mean()
    for _ in range(5):
        facing = points + ranges * np.exp(1j * np.angle(centre - points))
        centre = facing.mean()
    angles = np.arange(4 * _OUTLINE_POINTS) * np.pi / (2 * _OUTLINE_POINTS)
    basis, outward = harmonics(angles, order), np.exp(1j * angles)
    terms = np.r_[np.median(np.abs(facing - centre)), np.zeros(2 * order)]
    stiffness = np.diag(np.r_[1e-9, np.tile(np.arange(1, order + 1) ** 4, 2)] / terms[0] ** 2)
    for allowed in defaults.ECHO_RANGE_ERROR * np.r_[np.geomspace(30, 1, 8), np.ones(4)]:
        apart = points[:, None] - centre - outward * (basis @ terms)
        nearest = np.abs(apart).argmin(axis=1)
        gap = apart[np.arange(len(points)), nearest]
        error = (ranges - np.abs(gap)) / allowed
        rows = -basis[nearest] * np.cos(np.angle(gap) - angles[nearest])[:, None] / allowed
        weighted = rows.T / (1 + np.where(error > 0, error, error / 2) ** 2)
        terms += np.linalg.solve(weighted @ rows + stiffness, weighted @ error - stiffness @ terms)
    seen = np.sort(angles[nearest[np.abs(error) < 3]])
    if len(seen) < len(points) / 2 or np.diff(seen, append=seen[0] + 2 * np.pi).max() > np.pi / 2:
        return None
    return Outline(np.array([centre.real, centre.imag]), basis @ terms, is_from_echoes=True)


def shadow_outline(task: Task, picks: Picks) -> Outline | None:
    """A convex outline, if water lies all around the shadow and the pairs at its edge are early. Collective.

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
    """The upper decile of all ranks' `values`, which are below 1, to within 2%. Collective."""
    limits = np.geomspace(1e-6, 1, 700)
    below = np.cumsum(total(np.histogram(values, np.r_[0, limits])[0], comm))
    return float(limits[np.searchsorted(below, 0.9 * below[-1])])


def _edges(pairs: np.ndarray, shaded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each direction: the last bin of water before the shadow begins, and whether there is such a bin."""
    surplus = np.cumsum(shaded - _SHADED * pairs, axis=1)
    lasting = surplus - np.minimum.accumulate(surplus, axis=1) > 2 + 0.005 * pairs.sum(axis=1, keepdims=True)
    ahead = np.where(np.logical_or.accumulate(lasting, axis=1), np.inf, surplus)
    return ahead.argmin(axis=1), lasting.any(axis=1) & (ahead.min(axis=1) < -1)


def _outline(support: np.ndarray, found: np.ndarray) -> Outline:
    """The outline with this `support` function.

    Where the picker missed the early arrivals, the edge is found too far in, so such errors count least.
    """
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
    radii = np.min(tangents / np.maximum(np.cos(angles[:, None] - angles), 1e-3), axis=1)
    return Outline(centre, radii - defaults.SHADOW_MARGIN, is_from_echoes=False)
