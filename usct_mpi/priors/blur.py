"""Gaussian blurs of the part of an image that a Gauss-Newton step may change."""

import math

import numpy as np

from usct_mpi.core.scan import Scan, elements
from usct_mpi.imaging.rays.domain import path_count
from usct_mpi.operators.model import Domain
from usct_mpi.solvers.newton_system import NewtonSystem, cosine_filter, cosine_wavenumbers


def element_pitch(domain: Domain, scan: Scan) -> float:
    """The distance between the elements of a ring whose paths lie as densely as this array's.

    It is no less than the domain resolves.
    """
    room_per_path = float(np.ptp(elements(scan), axis=0).prod()) / path_count(scan)
    return max(math.pi / math.sqrt(2) * math.pow(room_per_path, 1 / scan.ndim), domain.resolution)


class Blur:
    """A symmetric positive operator on parts, whose kernel sums to 1. Collective."""

    def __init__(self, system: NewtonSystem) -> None:
        self._layout, self._free = system.layout, system.free
        self._grid = system.problem.prior.domain.grid
        self._wavenumber_square = (cosine_wavenumbers(self._grid) ** 2).astype(np.float32)

    def __call__(self, part: np.ndarray, sigma: float) -> np.ndarray:
        """With a standard deviation of `sigma` metres."""

        def blurred(whole: np.ndarray) -> np.ndarray:
            # Floored, since numbers that underflow are slow.
            exponent = np.maximum(np.float32(-0.5 * sigma**2) * self._wavenumber_square, -30)
            return cosine_filter(whole, np.exp(exponent), self._grid.ndim)

        return self._layout.on_first(blurred, part * self._free) * self._free
