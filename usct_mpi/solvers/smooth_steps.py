"""Gauss-Newton steps that need no penalty, since the way in which they are found keeps them smooth."""

import math
from dataclasses import dataclass
from itertools import count
from typing import cast

import numpy as np

from usct_mpi.operators.model import LeastSquares
from usct_mpi.parallel.world import total
from usct_mpi.solvers.krylov import Arrays, conjugate_gradients
from usct_mpi.solvers.newton_system import NewtonSystem, StepRule

# Tight, since a CG over the data that is cut short magnifies round-off.
_DUAL_TOLERANCE, _DUAL_LIMIT = 3e-3, 500


def blurred(system: NewtonSystem, part: np.ndarray, sigma: float) -> np.ndarray:
    """The free unknowns, through a Gaussian kernel that sums to 1 and has a deviation of `sigma` metres."""
    # Floored, since numbers that underflow are slow.
    exponent = np.maximum(-0.5 * (sigma * system.problem.cosines.wavenumber) ** 2, -30)
    return system.filtered(part, np.exp(exponent))


@dataclass
class TruncatedStep(StepRule):
    """A few `iterations` of plain CG, which finds large features first only without a preconditioner."""

    iterations: int

    def direction(self, system: NewtonSystem) -> np.ndarray:
        system.limit = self.iterations
        return system.solve(None)


class BandLimitedStep(StepRule):
    """Least squares among the slowest cosine modes, one for every `weight` data (Tošić et al. 2010, §2).

    Only data that depend on the region count. The filter is CG's preconditioner, which keeps it in the band.
    """

    def direction(self, system: NewtonSystem) -> np.ndarray:
        data, cosines = cast(LeastSquares, system.point.data), system.problem.cosines
        region = system.problem.penalty.domain.region[system.layout.box]
        crossing = data.apply(system.layout.part(1.0) * region)
        rows, nodes = total([np.count_nonzero(crossing), np.count_nonzero(region)], system.layout.comm)
        cutoff = cosines.cutoff(rows / max(system.weight * nodes, rows))
        gain = (cosines.wavenumber <= cutoff) / data.spectrum(cosines.wavenumber)
        return system.solve(lambda residual: system.filtered(residual, gain))


@dataclass
class SharpeningStep(StepRule):
    """CG whose gradient is blurred with σ = σ₀ exp(−2k/K) in iteration k (Ali, Hsieh and Dahl 2019, §2.3.3).

    σ₀ = width · weight^¼, since the finest detail that stands above the noise goes as the fourth root of its
    variance, but at least `least_sigma`. The blur is a preconditioner that changes, which calls for flexible
    CG.
    """

    least_sigma: float
    iterations: int

    def direction(self, system: NewtonSystem) -> np.ndarray:
        widest = max(self.least_sigma, system.problem.penalty.domain.width * system.weight**0.25)
        sigmas = (widest * math.exp(-2 * k / self.iterations) for k in count())
        system.tolerance, system.limit = 0.0, self.iterations
        return system.solve(lambda gradient: blurred(system, gradient, next(sigmas)), flexible=True)


@dataclass
class GaussianStep(StepRule):
    """The posterior mean of a step whose covariance is Q = exp(−r²/2σ²) (Ali, Hsieh and Dahl 2019, §2.3.2).

    It is Q Aᵀ ξ, where (A Q Aᵀ + weight) ξ = b (eq. 14, 15), so the weight is the variance of the noise in b.
    """

    sigma: float

    def direction(self, system: NewtonSystem) -> np.ndarray:
        data, grid = cast(LeastSquares, system.point.data), system.problem.penalty.domain.grid
        kernel_sum = (math.sqrt(2 * math.pi) * self.sigma) ** grid.ndim / grid.cell_volume

        def update(rows: np.ndarray) -> np.ndarray:
            return kernel_sum * blurred(system, data.apply_transpose(rows), self.sigma)

        return update(
            conjugate_gradients(
                lambda rows: data.apply(update(rows)) + system.weight * rows,
                data.right_side,
                Arrays(data.right_side.shape, system.layout.comm),
                tolerance=_DUAL_TOLERANCE,
                limit=_DUAL_LIMIT,
            )
        )
