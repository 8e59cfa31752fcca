"""The Bayesian prior: each update is a Gaussian random field (Ali, Hsieh and Dahl 2019, §2.3.2)."""

import math

import numpy as np

from usct_mpi.imaging.task import Task
from usct_mpi.operators.model import Domain
from usct_mpi.operators.rays.model import RayLinearisation
from usct_mpi.parallel.krylov import conjugate_gradients
from usct_mpi.priors.base import Prior
from usct_mpi.priors.blur import Blur, element_pitch
from usct_mpi.solvers.newton_system import NewtonSystem

# The covariance's σ, in element pitches.
_CORRELATION = 0.5
# Stands in for a penalty in the rule for the weight.
_TYPICAL = 7e-3
# Tight, since a CG over the paths that is cut short magnifies round-off.
_TOLERANCE, _MOST_ITERATIONS = 3e-3, 500


class Bayesian(Prior):
    """The prior's mean is the current image, and its covariance is Q = exp(−r² / 2σ²).

    So it adds nothing to the cost, and enters only through `step`. The weight is the α of the noise's
    covariance R = α W⁻¹, where W holds the weights of the paths.
    """

    stops_early = True

    def __init__(self, domain: Domain, task: Task) -> None:
        super().__init__(domain, task)
        self.sigma = _CORRELATION * element_pitch(domain, task.scan)

    def typical_slice_value(self, details: float) -> float:
        return _TYPICAL

    def step(self, system: NewtonSystem) -> np.ndarray:
        """Q Hᵀ ξ, where (H Q Hᵀ + R) ξ = t − H z (eq. 14, 15), by CG over the paths for W^(−½) ξ."""
        data, layout, grid = system.point.data, system.layout, self.domain.grid
        assert isinstance(data, RayLinearisation)
        rays, blur, roots = data.model.matrix, Blur(system), np.sqrt(data.weights)
        kernel_sum = (math.sqrt(2 * math.pi) * self.sigma) ** grid.ndim / grid.cell_volume

        def update(values: np.ndarray) -> np.ndarray:
            return kernel_sum * blur(layout.reduce(rays.apply_transpose(roots * values)), self.sigma)

        def covariance(values: np.ndarray) -> np.ndarray:
            return roots * rays.apply(layout.whole(update(values), "direction")) + system.weight * values

        return update(
            conjugate_gradients(
                covariance, roots * data.target, layout.comm, tolerance=_TOLERANCE, limit=_MOST_ITERATIONS
            )
        )


PRIOR = Bayesian
