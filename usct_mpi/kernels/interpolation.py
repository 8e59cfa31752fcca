"""Multilinear interpolation at scattered points."""

from itertools import product

import numpy as np


def interpolate(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """`values` at fractional indices with columns x, y[, z]. Further axes of `values` are carried along."""
    index = index[:, ::-1]
    ndim = index.shape[1]
    cell = np.clip(index.astype(int), 0, np.array(values.shape[:ndim]) - 2)
    part = index - cell
    corners = np.array(list(product((0, 1), repeat=ndim)))[:, None]
    weights = np.where(corners, part, 1 - part).prod(axis=2)
    return np.einsum("cp,cp...->p...", weights, values[tuple(np.moveaxis(cell + corners, 2, 0))])
