"""The weight at which a prior just holds its own against noise."""

import numpy as np

from usct_mpi.priors.base import Prior

# How hard the prior pulls on the image, beside the pull of noise as large as the residual.
_PRIOR_PULL = 0.3


def weight_per_misfit(prior: Prior, diagonal: float, count: float) -> float:
    """The weight for a misfit of 1, by the rule of the square-root lasso (Belloni, Chernozhukov, Wang 2011).

    Noise spread over `count` residuals pulls on each node with a force of misfit · √(diagonal / count),
    where `diagonal` is that of JᵀJ. The prior's pull is measured on a ripple, as high as would delay a wave
    by half a cycle across the grid, so that the rule serves any prior, medium and spacing.
    """
    grid, wavelength = prior.domain.grid, 2 * prior.domain.resolution
    height = wavelength / 2 / max(np.multiply(grid.shape[::-1], grid.spacing))
    ripple = np.broadcast_to(height * np.sin(np.pi / wavelength * grid.mesh()[0]), grid.shape)
    penalty = prior.value(np.array(ripple))
    return float(_PRIOR_PULL * np.sqrt(diagonal / count) * height * grid.size / penalty) if penalty else 0.0
