"""Tikhonov's prior: stay close to water."""

import numpy as np

from usct_mpi.priors.penalty import Expansion, Penalty


class Tikhonov(Penalty):
    """R = ½ ∫ x²."""

    def at(self, x: np.ndarray) -> Expansion:
        return Expansion(
            self.integral(x**2) / 2,
            gradient=lambda: self.cell * x,
            curvature=lambda direction: self.cell * direction,
            spectrum=lambda wavenumber: np.full_like(wavenumber, self.cell),
        )
