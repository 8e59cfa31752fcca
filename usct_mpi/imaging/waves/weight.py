"""The weight at which a prior just holds its own against noise."""

import numpy as np

from usct_mpi.imaging import defaults
from usct_mpi.priors.penalty import Penalty


def weight_per_misfit(penalty: Penalty, diagonal: float, count: float) -> float:
    """The weight for a misfit of 1, by the rule of the square-root lasso (Belloni, Chernozhukov, Wang 2011).

    Noise spread over `count` residuals pulls on each node with a force of misfit · √(diagonal / count),
    where `diagonal` is that of JᵀJ. The prior's pull is measured on a ripple, as high as would delay a wave
    by half a cycle across the grid, so that the rule serves any prior, medium and spacing.
    """
    grid, wavelength = penalty.domain.grid, 2 * penalty.domain.resolution
    height = wavelength / 2 / max(np.multiply(grid.shape[::-1], grid.spacing))
    ripple = np.zeros(penalty.layout.part_shape)
    ripple[0] = height * np.sin(np.pi / wavelength * grid.axes[0])
    strength = penalty.strength(ripple)
    pull = defaults.PRIOR_PULL * np.sqrt(diagonal / count)
    return float(pull * height * grid.size / strength) if strength else 0.0
