"""Resolution-filling gradients: coarse detail first, then finer (Ali, Hsieh and Dahl 2019, §2.3.3)."""

import math
from itertools import count

import numpy as np

from usct_mpi.imaging.task import Task
from usct_mpi.operators.model import Domain
from usct_mpi.parallel.krylov import conjugate_gradients
from usct_mpi.priors.base import Prior
from usct_mpi.priors.blur import Blur, element_pitch
from usct_mpi.solvers.newton_system import NewtonSystem

# The paper's K. Exact steps need far fewer than its 500.
_ITERATIONS = 12
# Stands in for a penalty in the rule for the weight.
_TYPICAL = 3e-3


class ResolutionFilling(Prior):
    """No penalty, but a blur of CG's gradient, with σ = σ₀ exp(−2k/K) in iteration k.

    σ₀ = width · weight^¼, since the finest detail that stands above the noise goes as the fourth root of
    its variance. It is never less than the authors' half a pitch.
    """

    stops_early = True

    def __init__(self, domain: Domain, task: Task) -> None:
        super().__init__(domain, task)
        self.pitch = element_pitch(domain, task.scan)

    def typical_slice_value(self, details: float) -> float:
        return _TYPICAL

    def step(self, system: NewtonSystem) -> np.ndarray:
        """The blur is a preconditioner that changes as it goes, which calls for flexible CG."""
        blur, widest = Blur(system), max(self.pitch / 2, self.domain.width * system.weight**0.25)
        sigmas = (widest * math.exp(-2 * k / _ITERATIONS) for k in count())
        return conjugate_gradients(
            system.apply,
            -system.gradient,
            system.layout.comm,
            tolerance=0,
            limit=_ITERATIONS,
            preconditioner=lambda gradient: blur(gradient, next(sigmas)),
            flexible=True,
        )


PRIOR = ResolutionFilling
