"""The ℓ1 prior: few pixels differ from water (Tran and Tran 2015)."""

import numpy as np

from usct_mpi.priors.penalty import Expansion, Penalty


class L1(Penalty):
    """R = ∫ |x|. It has no gradient at zero, so it gives none, and acts through its proximal map."""

    def at(self, x: np.ndarray) -> Expansion:
        return Expansion(self.integral(np.abs(x)), lambda: np.zeros_like(x))

    def proximal(self, x: np.ndarray, length: float) -> np.ndarray:
        return x - np.clip(x, -length * self.cell, length * self.cell)
