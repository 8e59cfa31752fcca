"""A prior that holds the loss more firmly than the slowness."""

from typing import Any

import numpy as np

from usct_mpi.imaging import defaults
from usct_mpi.parallel.world import Comm, total
from usct_mpi.priors.penalty import Expansion, Penalty


class FirmerOnLoss(Penalty):
    """R(x₀, factor · x₁) for a smooth penalty R, which by itself expects both channels to vary as much."""

    def __init__(self, penalty: Penalty, factor: float) -> None:
        super().__init__(penalty.layout, penalty.domain)
        self._penalty, self._factor = penalty, factor
        self._factors = np.reshape([1.0, factor], (2, *[1] * penalty.domain.grid.ndim))

    def at(self, x: np.ndarray) -> Expansion:
        factors = self._factors
        inner = self._penalty.at(factors * x)
        return Expansion(
            inner.value,
            gradient=lambda: factors * inner.gradient(),
            curvature=lambda direction: factors * inner.curvature(factors * direction),
            spectrum=lambda wavenumber: factors**2 * inner.spectrum(wavenumber),
        )

    def accept(self, x: np.ndarray) -> bool:
        return self._penalty.accept(self._factors * x)

    def strength(self, pattern: np.ndarray) -> float:
        return self._penalty.strength(self._factors * pattern)

    def state(self) -> dict[str, Any]:
        return self._penalty.state() | {"loss_firmness": self._factor}


def firmness_for(x: np.ndarray, comm: Comm) -> float:
    """The factor that suits an image like x, from the sizes of its two channels. Collective."""
    slowness, loss = total([np.abs(channel).sum() for channel in x], comm)
    factor = slowness / loss if loss else np.inf
    return round(float(np.clip(factor, *defaults.LOSS_FIRMNESS)), 1)
