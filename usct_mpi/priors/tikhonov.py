"""Tikhonov's prior: stay close to water."""

import numpy as np

from usct_mpi.parallel.layout import Operator
from usct_mpi.priors.base import Prior

# Below that of a breast, which suits a prior that must also keep streaks out.
_TYPICAL = 2e-5


class Tikhonov(Prior):
    """R = ½ ∫ x²."""

    def value(self, x: np.ndarray) -> float:
        return 0.5 * self.cell * float(np.vdot(x, x))

    def typical_slice_value(self, details: float) -> float:
        return _TYPICAL

    def curvature(self, x: np.ndarray) -> Operator:
        return lambda direction: self.cell * direction

    def spectrum(self, x: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        return np.full_like(wavenumber, self.cell)


PRIOR = Tikhonov
