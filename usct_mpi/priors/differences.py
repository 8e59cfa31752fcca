"""Finite differences over the last axes of an array, with no flux through its edges."""

import math
from collections.abc import Sequence

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel


def squared_slope(x: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """|∇x|² by forward differences, which are zero at the far edge, summed over any channels."""
    result = np.zeros(x.shape[-len(spacing) :])
    for channel in np.ndindex(x.shape[: -len(spacing)]):
        for axis, step in enumerate(spacing, -len(spacing)):
            result[(..., slice(None, -1), *[slice(None)] * (-axis - 1))] += (
                np.diff(x[channel], axis=axis) / step
            ) ** 2
    return result


def diffusion(x: np.ndarray, spacing: Sequence[float], diffusivity: np.ndarray | None = None) -> np.ndarray:
    """−∇·(diffusivity ∇x), with the differences of `squared_slope`; symmetric and positive."""
    shape = x.shape[-len(spacing) :]
    channels, volume = math.prod(x.shape[: -len(spacing)]), (1, *shape)[-3:]
    conductance = np.ones(shape) if diffusivity is None else diffusivity
    result = np.zeros(x.shape)
    _add_fluxes(
        np.ascontiguousarray(x, float).reshape(channels, *volume),
        np.ascontiguousarray(conductance, float).reshape(volume),
        1 / np.square([1.0, *spacing][-3:]),
        result.reshape(channels, *volume),
    )
    return result


@kernel
def _add_fluxes(x: np.ndarray, diffusivity: np.ndarray, scales: np.ndarray, result: np.ndarray) -> None:
    for channel in range(len(x)):
        for k in range(x.shape[1]):
            for j in range(x.shape[2]):
                row, factor, out = x[channel, k, j], diffusivity[k, j], result[channel, k, j]
                _exchange(row[:-1], row[1:], factor, scales[2], out[:-1], out[1:])
                if j + 1 < x.shape[2]:
                    _exchange(row, x[channel, k, j + 1], factor, scales[1], out, result[channel, k, j + 1])
                if k + 1 < x.shape[1]:
                    _exchange(row, x[channel, k + 1, j], factor, scales[0], out, result[channel, k + 1, j])


@inlined
def _exchange(
    lower: np.ndarray,
    upper: np.ndarray,
    factor: np.ndarray,
    scale: float,
    loses: np.ndarray,
    gains: np.ndarray,
) -> None:
    # Two loops, since the outputs may overlap, and one loop would then not be vectorised.
    for i in range(len(lower)):
        loses[i] -= (upper[i] - lower[i]) * factor[i] * scale
    for i in range(len(lower)):
        gains[i] += (upper[i] - lower[i]) * factor[i] * scale
