"""The linear system of one Gauss-Newton step."""

from functools import cached_property

import numpy as np
import scipy.fft

from usct_mpi.core.grid import Grid
from usct_mpi.core.rounding import rounded
from usct_mpi.parallel.krylov import conjugate_gradients
from usct_mpi.parallel.layout import Operator
from usct_mpi.solvers.problem import Point


class NewtonSystem:
    """(JᵀWJ + weight·R″) step = −gradient, for the unknowns that no bound holds. Arrays are parts.

    CG stops after `limit` iterations, or once the residual has fallen to `tolerance`. Collective.
    """

    def __init__(self, point: Point, weight: float, tolerance: float, limit: int) -> None:
        self.point, self.weight, self.tolerance, self.limit = point, weight, tolerance, limit
        self.problem, self.layout = point.problem, point.problem.layout
        gradient = point.gradient(weight)
        held_low = (point.part <= self.problem.lower) & (gradient >= 0)
        held_high = (point.part >= self.problem.upper) & (gradient <= 0)
        self.free = ~(held_low | held_high)
        self.gradient = gradient * self.free

    def apply(self, direction: np.ndarray) -> np.ndarray:
        whole = self.layout.whole(direction * self.free, "direction")
        partial = self.point.data.curvature(whole)
        if self.problem.holds_prior and self.weight:
            partial += self.weight * self._prior_curvature(whole)
        return self.layout.reduce(partial) * self.free

    def precondition(self, residual: np.ndarray) -> np.ndarray:
        """Both terms are close to convolutions, which a cosine transform inverts."""
        return self.layout.on_first(self._deconvolve, residual * self.free) * self.free

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        return conjugate_gradients(
            self.apply,
            right_side * self.free,
            self.layout.comm,
            tolerance=self.tolerance,
            limit=self.limit,
            preconditioner=self.precondition,
        )

    @cached_property
    def _prior_curvature(self) -> Operator:
        return self.problem.prior.curvature(self.point.whole)

    @cached_property
    def _inverse_spectrum(self) -> np.ndarray:
        k = cosine_wavenumbers(self.problem.prior.domain.grid)
        spectrum = self.point.data.spectrum(k) + self.weight * self.problem.prior.spectrum(
            self.point.whole, k
        )
        return (spectrum.max() / spectrum).astype(np.float32)

    def _deconvolve(self, whole: np.ndarray) -> np.ndarray:
        return cosine_filter(whole, self._inverse_spectrum, self.problem.prior.domain.grid.ndim)


def cosine_filter(whole: np.ndarray, gain: np.ndarray, ndim: int) -> np.ndarray:
    """Scale the cosine modes of the last `ndim` axes by `gain`, which is given at `cosine_wavenumbers`."""
    axes, inside = range(-ndim, 0), (..., *map(slice, whole.shape[-ndim:]))
    # Scaled, since gradients can be too small for single precision.
    scale = np.abs(whole).max() or 1.0
    modes = scipy.fft.dctn(rounded(whole / scale, 19).astype(np.float32), s=gain.shape[-ndim:], axes=axes)
    modes *= gain
    return scipy.fft.idctn(modes, axes=axes, overwrite_x=True)[inside] * float(scale)


def cosine_wavenumbers(grid: Grid) -> np.ndarray:
    """|k| of the cosine modes, as finite differences see it, on the grid padded to sizes that are fast."""
    sizes = [scipy.fft.next_fast_len(count, real=True) for count in grid.shape]
    along = [
        2 / step * np.sin(0.5 * np.pi * np.arange(size) / size)
        for size, step in zip(sizes, grid.spacing[::-1], strict=True)
    ]
    return np.sqrt(sum(k**2 for k in np.meshgrid(*along, indexing="ij", sparse=True)))
