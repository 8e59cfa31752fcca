"""No prior: only the stopping of the iterations keeps the noise out."""

import numpy as np

from usct_mpi.parallel.krylov import conjugate_gradients
from usct_mpi.priors.base import Prior
from usct_mpi.solvers.newton_system import NewtonSystem

_ITERATIONS = 4


class NoPrior(Prior):
    fixed_weight = 0.0
    stops_early = True

    def step(self, system: NewtonSystem) -> np.ndarray:
        """Plain CG, cut short: it finds large features first, as it would not with a preconditioner."""
        return conjugate_gradients(
            system.apply, -system.gradient, system.layout.comm, tolerance=system.tolerance, limit=_ITERATIONS
        )


PRIOR = NoPrior
