"""Unwrapping the phases of a table with one row a transmitter and one column a receiver."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import cg

from usct_mpi.core import geometry
from usct_mpi.core.scan import distances
from usct_mpi.signals import pairs

# This share of a source's pairs, which pass furthest from the middle, is taken to cross only water.
_OUTER_SHARE = 0.15
_ROUNDS = 6
# In radians: a step that is missed by more counts by its size, and no longer by its square.
_KNEE = 0.05


def unwrapped_phases(ratios: np.ndarray, transmitters: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """The phase of `ratios`, the fields over water's, in radians; NaN where a ratio is zero.

    It is fitted to the wrapped steps between neighbouring pairs, in about the ℓ1 norm, by reweighted least
    squares (Ghiglia and Romero 1996). The outer pairs give each source's own phase, and are held near zero.
    """
    used = ratios != 0
    clearance = np.where(used, geometry.clearance(transmitters, receivers), np.nan)
    outer = clearance >= np.nanquantile(clearance, 1 - _OUTER_SHARE, axis=1, keepdims=True)
    values = (ratios * np.exp(-1j * np.angle(np.sum(ratios * outer, 1, keepdims=True)))).ravel()
    ends = _neighbouring_pairs(transmitters, receivers)
    ends = ends[:, used.ravel()[ends].all(axis=0)]
    if not ends.size:
        return np.full(ratios.shape, np.nan)
    products = values[ends[1]] * values[ends[0]].conj()
    steps, strength = np.angle(products), np.abs(products)
    # Where waves cancel the phase jumps, and a step of half a turn could have gone either way.
    trust = np.minimum(strength / np.median(strength), 1) * np.cos(steps / 2) ** 2
    nodes = sparse.identity(values.size, format="csr")
    difference, held = nodes[ends[1]] - nodes[ends[0]], outer.ravel()
    phases, weights = np.zeros(values.size), trust
    for _ in range(_ROUNDS):
        matrix = difference.T @ sparse.diags(weights) @ difference + sparse.diags(held + 1e-7)
        right_side = difference.T @ (weights * steps) + held * np.angle(values)
        jacobi = sparse.diags(1 / matrix.diagonal())
        phases, _ = cg(matrix, right_side, phases, rtol=1e-3, maxiter=500, M=jacobi)
        weights = trust / np.hypot(1, (difference @ phases - steps) / _KNEE)
    return np.where(used, phases.reshape(ratios.shape), np.nan)


def _neighbouring_pairs(transmitters: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Flat indices, (2, links), of the pairs that share one element and have the other side by side."""
    index = np.arange(len(transmitters) * len(receivers)).reshape(len(transmitters), -1)
    return np.hstack([index[_links(transmitters)].reshape(2, -1), index.T[_links(receivers)].reshape(2, -1)])


def _links(positions: np.ndarray) -> np.ndarray:
    """Each element's nearest, and a spanning tree, which bridges the gaps between an array's modules."""
    linked = minimum_spanning_tree(distances(positions, positions) + 1).toarray() > 0
    np.put_along_axis(linked, pairs.nearest(positions, 2 * positions.shape[1] - 1), True, axis=1)
    return np.array(np.nonzero(np.triu(linked | linked.T, 1)))
