"""The ℓ1 prior: few pixels differ from water (Tran and Tran 2015)."""

import numpy as np

from usct_mpi.priors.base import Prior
from usct_mpi.solvers.newton_system import NewtonSystem
from usct_mpi.solvers.proximal import minimise_proximal

# A proximal step achieves less than one of preconditioned CG.
_STEPS_PER_CG = 4


class L1(Prior):
    """R = ∫ |x|. It has no gradient at zero, so it gives none, and enters only through `step`."""

    degree = 1

    def value(self, x: np.ndarray) -> float:
        return self.cell * float(np.abs(x).sum())

    def step(self, system: NewtonSystem) -> np.ndarray:
        """To the minimum of the data term's quadratic model plus weight·R, within the bounds."""
        origin, limit = system.point.part, _STEPS_PER_CG * system.limit

        def shrink(x: np.ndarray, length: float) -> np.ndarray:
            threshold = length * system.weight * self.cell
            return np.where(system.free, system.problem.clip(x - np.clip(x, -threshold, threshold)), origin)

        return minimise_proximal(system.apply, system.gradient, shrink, origin, system.layout, limit) - origin


PRIOR = L1
