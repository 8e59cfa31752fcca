"""Averaging a shot's values over neighbouring receivers, on an array of any shape."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree


class NeighbourAverage:
    """Gaussian weights of this `spread`, in m, which sum to 1 for a typical point. The map is symmetric."""

    def __init__(self, points: np.ndarray, spread: float) -> None:
        tree = KDTree(points)
        near = tree.sparse_distance_matrix(tree, 3 * spread, output_type="ndarray")
        weights = np.exp(-0.5 * (near["v"] / spread) ** 2)
        self._matrix = sparse.csr_matrix((weights * len(points) / weights.sum(), (near["i"], near["j"])))

    def __call__(self, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For `values` at the points with these `numbers`. The other points count as zero."""
        everywhere = np.zeros(self._matrix.shape[0], values.dtype)
        everywhere[numbers] = values
        return np.asarray(self._matrix @ everywhere)[numbers]
