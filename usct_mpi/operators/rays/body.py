"""A slice of a breast in few numbers: its outline, its skin, and a smooth interior."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from usct_mpi.core.domain import Domain


def harmonics(angles: np.ndarray, count: int) -> np.ndarray:
    """The columns 1, cos θ … cos nθ, sin θ … sin nθ."""
    turns = np.outer(angles, np.arange(1, count + 1))
    return np.column_stack([np.ones(len(angles)), np.cos(turns), np.sin(turns)])


class Shape(NamedTuple):
    """The Fourier terms of the outline's radius and the skin's thickness, in m, and relative slownesses."""

    outline: np.ndarray
    thickness: float
    skin: float
    interior: np.ndarray

    def vector(self) -> np.ndarray:
        """All numbers as one vector. It holds the logarithm of the thickness, which keeps that positive."""
        return np.r_[self.outline, np.log(self.thickness), self.skin, self.interior]


class Body:
    """x = skin·[H(d) − H(d − thickness)] + interior·H(d − thickness), within `reach` of the `centre`.

    d is the depth below the outline, which is a Fourier series of this `order` in the angle. H is a step that
    rises over two cells. The interior is bilinear between `knots` by `knots` values.
    """

    def __init__(self, domain: Domain, centre: np.ndarray, reach: float, order: int, knots: int) -> None:
        self._grid, self._terms = domain.grid, 2 * order + 1
        mesh = np.broadcast_arrays(*domain.grid.mesh())
        x, y = (along.ravel() - middle for along, middle in zip(mesh, centre, strict=True))
        self._nodes = np.flatnonzero((np.hypot(x, y) < reach) & domain.region.ravel())
        x, y = x[self._nodes], y[self._nodes]
        self._radius, self._harmonics = np.hypot(x, y), harmonics(np.arctan2(y, x), order)
        cosines, sines = np.split(self._harmonics[:, 1:] * np.tile(np.arange(1, order + 1), 2), 2, axis=1)
        self._slopes = np.column_stack([-sines, cosines])
        self._hats = _bilinear((np.stack([y, x]) / reach + 1) * (knots - 1) / 2, knots)

    def shape(self, vector: np.ndarray) -> Shape:
        terms = self._terms
        return Shape(vector[:terms], float(np.exp(vector[terms])), vector[terms + 1], vector[terms + 2 :])

    def image(self, shape: Shape) -> np.ndarray:
        depth, _ = self._depth(shape)
        (outer, _), (inner, _) = self._step(depth), self._step(depth - shape.thickness)
        image = np.zeros(self._grid.size)
        image[self._nodes] = shape.skin * (outer - inner) + (self._hats @ shape.interior) * inner
        return image.reshape(self._grid.shape)

    def typical_interior(self, shape: Shape) -> float:
        """The median relative slowness below the skin."""
        below = self._depth(shape)[0] > shape.thickness
        return float(np.median((self._hats @ shape.interior)[below])) if below.any() else shape.skin

    def derivative(self, shape: Shape) -> sparse.csr_matrix:
        """The image's Jacobian by the shape's vector, (nodes, numbers). The outline's tilt is held fixed."""
        depth, tilt = self._depth(shape)
        (outer, outer_slope), (inner, inner_slope) = self._step(depth), self._step(depth - shape.thickness)
        inner_edge = (self._hats @ shape.interior - shape.skin) * inner_slope
        columns = [
            _scaled_rows(self._harmonics, tilt * (shape.skin * outer_slope + inner_edge)),
            sparse.csr_matrix(np.column_stack([-inner_edge * shape.thickness, outer - inner])),
            _scaled_rows(self._hats, inner),
        ]
        near, counts = sparse.hstack(columns, format="csr"), np.zeros(self._grid.size + 1, int)
        counts[self._nodes + 1] = np.diff(near.indptr)
        return sparse.csr_matrix((near.data, near.indices, counts.cumsum()), (self._grid.size, near.shape[1]))

    def _depth(self, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        """Each node's depth along the outline's normal, and the cosine between that normal and the radius."""
        outline = self._harmonics @ shape.outline
        tilt = np.abs(outline) / np.hypot(outline, self._slopes @ shape.outline[1:])
        return (outline - self._radius) * tilt, tilt

    def _step(self, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell = max(self._grid.spacing)
        across = np.clip(depth / cell, -1, 1)
        return 0.5 + across * (0.75 - 0.25 * across**2), 0.75 * (1 - across**2) / cell


def _scaled_rows(matrix: np.ndarray | sparse.csr_matrix, factors: np.ndarray) -> sparse.csr_matrix:
    """Rows whose factor is zero are left empty."""
    rows = np.flatnonzero(factors)
    scaling = sparse.csr_matrix((factors[rows], (rows, np.arange(len(rows)))), (len(factors), len(rows)))
    return scaling @ sparse.csr_matrix(matrix[rows])


def _bilinear(places: np.ndarray, knots: int) -> sparse.csr_matrix:
    """The interpolation weights, (points, knots²), at fractional indices (2, points)."""
    cell = np.minimum(places.astype(int), knots - 2)
    along_y, along_x = (np.column_stack([1 - part, part]) for part in places - cell)
    weights = (along_y[:, :, None] * along_x[:, None]).ravel()
    columns = (cell[0] * knots + cell[1])[:, None] + (0, 1, knots, knots + 1)
    return sparse.csr_matrix(
        (weights, columns.ravel(), 4 * np.arange(len(columns) + 1)), (len(columns), knots**2)
    )
