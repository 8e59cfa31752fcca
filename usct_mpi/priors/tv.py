"""Total variation: regions of even speed, with sharp edges between them."""

import math

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import total
from usct_mpi.priors.differences import diffusion, squared_slope
from usct_mpi.priors.penalty import Expansion, Penalty


class TotalVariation(Penalty):
    """R = ∫ |∇x| + |x|/ℓ, where |v| is smoothed to √(v² + ε²) − ε and ℓ is the domain's `fade`.

    ε is `smallest_edge` over the domain's resolution in the first term, and `smallest_contrast` in the
    second. The curvature is the lagged diffusivity (Vogel and Oman 1996). Channels share one |∇x|, so that
    their edges coincide.
    """

    def __init__(
        self, layout: Layout, domain: Domain, smallest_edge: float, smallest_contrast: float
    ) -> None:
        super().__init__(layout, domain)
        self._least_slope = smallest_edge * domain.width / domain.resolution
        self._least_contrast, self._fading = smallest_contrast, domain.width / domain.fade
        self._region = domain.region[layout.box]

    def at(self, x: np.ndarray) -> Expansion:
        layout, haloed = self.layout, self.layout.with_halo(x)
        steepness = np.sqrt(squared_slope(haloed, self.spacing) + self._least_slope**2)
        diffusivity, damping = self.cell / steepness, np.zeros(())
        density = np.sum(steepness[layout.interior] - self._least_slope)
        if self._fading:
            contrast = np.sqrt(x * x + self._least_contrast**2)
            damping = self.cell * self._fading / contrast
            density += self._fading * np.sum(contrast - self._least_contrast)

        def product(wide: np.ndarray) -> np.ndarray:
            return (
                diffusion(wide, self.spacing, diffusivity)[layout.interior] + damping * wide[layout.interior]
            )

        def spectrum(wavenumber: np.ndarray) -> np.ndarray:
            channels = math.prod(x.shape[: -self._region.ndim])
            sums = [
                np.sum(each * self._region) for each in (diffusivity[layout.interior], damping / channels, 1)
            ]
            diffusing, damped, nodes = total(sums, layout.comm)
            return np.asarray((diffusing * (wavenumber * self.domain.width) ** 2 + damped) / nodes)

        return Expansion(
            self.integral(density),
            gradient=lambda: product(haloed),
            curvature=lambda direction: product(layout.with_halo(direction)),
            spectrum=spectrum,
        )
