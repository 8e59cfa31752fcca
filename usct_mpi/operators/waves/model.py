"""What the forward models of fields share: the cost, and estimates of its curvature."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.operators.waves.unknown import LOSS_SCALE
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import total

# The grid's own error, as a share of the scattered field; no fit is better than this.
_GRID_ERROR = 2e-3
# Below this the data are water's, but for round-off.
_NO_SCATTERING = 1e-6


class Sums(NamedTuple):
    """Over some pairs: ‖d‖², ‖r‖² for water, their number, and Σ |∂p/∂χ|² for a typical node in water."""

    power: float
    scattered: float
    pairs: float
    sensitivity: float


class WaveModel(ABC):
    """cost = ½ ‖r‖² / ‖d‖², over all frequencies, sources and ranks; the misfit is ‖r‖ / ‖d‖. Collective.

    The residual of a shot is r = s p − d over the pairs in use, where p is the total field at the receivers
    and the strength s minimises ‖r‖ (variable projection; Aravkin and van Leeuwen 2012). `sums` are this
    rank's, and `wavenumber` is the highest.
    """

    def __init__(self, sums: Sequence[Sums], wavenumber: float, domain: Domain, layout: Layout) -> None:
        self.domain, self.layout, self.comm, self._wavenumber = domain, layout, layout.comm, wavenumber
        own = np.reshape(np.array(sums, float), (-1, len(Sums._fields))).sum(axis=0)
        self.power, scattered, self.pairs, sensitivity = total(own, self.comm).tolist()
        self.water_misfit = max((scattered / self.power) ** 0.5, _NO_SCATTERING)
        self.scatters = self.water_misfit > _NO_SCATTERING
        self.misfit_floor = _GRID_ERROR * self.water_misfit
        # The diagonal of JᵀJ for slowness, of which the contrast is twice.
        self.diagonal = 4 * sensitivity / self.power

    @abstractmethod
    def linearise(self, x: np.ndarray) -> "WaveLinearisation": ...

    @abstractmethod
    def gradient(self, x: np.ndarray) -> np.ndarray:
        """At the x of the last `linearise`."""

    @abstractmethod
    def curvature(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """JᵀJ · direction there, less what the strengths would absorb."""

    def state(self) -> dict[str, float]:
        """What a checkpoint must hold for `linearise` to give the same again."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:  # noqa: B027 (most models have no state)
        """Take back the `state`, before the first `linearise`."""

    def cost(self, x: np.ndarray) -> float:
        return self.linearise(x).cost

    def misfit_at(self, x: np.ndarray) -> float:
        """Where no gradient is wanted. It ends the life of the last `linearise`."""
        return self.linearise(x).misfit

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        """Waves from all sides weigh a plane wave as 1/|k| up to 2k₀, and its mean is the diagonal."""
        grid = self.domain.grid
        mean = grid.cell_volume * (self._wavenumber / np.pi) ** (grid.ndim - 1)
        longest = np.pi / max(np.multiply(grid.shape[::-1], grid.spacing))
        slowness = self.diagonal / mean / np.hypot(wavenumber, longest)
        return np.stack([slowness, LOSS_SCALE**2 * slowness])


class WaveLinearisation:
    """It holds until the model's next `linearise`."""

    def __init__(self, model: WaveModel, x: np.ndarray, misfit: float) -> None:
        self._model, self._x, self.misfit = model, x, finite_or_infinite(misfit)
        self.cost = self.misfit**2 / 2

    def accept(self) -> bool:
        """The source strengths follow every move, so nothing is held fixed."""
        return False

    def gradient(self) -> np.ndarray:
        return self._model.gradient(self._x)

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        return self._model.curvature(self._x, direction)

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        return self._model.spectrum(wavenumber)


def finite_or_infinite(misfit: float) -> float:
    """Fields that have overflowed give NaN, which no comparison would reject."""
    return misfit if np.isfinite(misfit) else np.inf


def squares(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)
