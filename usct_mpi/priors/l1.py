"""The ℓ1 prior: few pixels differ from water (Tran and Tran 2015)."""

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.parallel.cosine import CosineFilter
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import total
from usct_mpi.priors.penalty import Expansion, Penalty


class L1(Penalty):
    """R = ∫ w |x|. It has no gradient at zero, so it gives none, and acts through its proximal map.

    Plain ℓ1 shrinks an object by as much as it shrinks noise. So w = 1 / (1 + (b / (`knee` · m))²) eases it
    where the last accepted image stands out (reweighted ℓ1; Candès, Wakin and Boyd 2008). b is |x| blurred by
    half the domain's resolution, without which an object would break into spikes on a fine grid, and m is the
    usual size of b, Σb²/Σb. The automatic weight is `pull` times that of a smoothing prior.
    """

    def __init__(self, layout: Layout, domain: Domain, knee: float, pull: float) -> None:
        super().__init__(layout, domain)
        self._knee, self._pull, self._easing = knee, pull, np.ones(layout.part_shape)
        self._cosines = CosineFilter(layout, domain.grid.spacing)
        # Floored, since numbers that underflow are slow.
        self._blur = np.exp(np.maximum(-0.5 * (domain.resolution / 2 * self._cosines.wavenumber) ** 2, -30))

    def at(self, x: np.ndarray) -> Expansion:
        return Expansion(self.integral(self._easing * np.abs(x)), lambda: np.zeros_like(x))

    def proximal(self, x: np.ndarray, length: float) -> np.ndarray:
        threshold = length * self.cell * self._easing
        return x - np.clip(x, -threshold, threshold)

    def accept(self, x: np.ndarray) -> bool:
        blurred = np.abs(self._cosines(np.abs(x), self._blur))
        squares, sizes = total([np.sum(blurred**2), np.sum(blurred)], self.layout.comm)
        self._easing = 1 / (1 + (blurred * sizes / (self._knee * squares or 1.0)) ** 2)
        return True

    def strength(self, pattern: np.ndarray) -> float:
        return self.integral(np.abs(pattern)) / self._pull
