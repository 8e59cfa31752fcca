"""Fields at several frequencies, as a forward model."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.operators.waves.distorted import DistortedShots
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.operators.waves.unknown import LOSS_SCALE, contrast_change, contrast_of, gradient_from
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import total

# The solver's error stays this far below the misfit, both as shares of the scattered field.
_TOLERANCE_SHARE = 0.2
_TOLERANCES = (1e-4, 1e-2)
# The grid's own error, as a share of the scattered field; no fit is better than this.
_GRID_ERROR = 2e-3
# Below this the data are water's, but for round-off.
_NO_SCATTERING = 1e-6


class WaveModel:
    """cost = ½ ‖r‖² / ‖d‖², over all frequencies, sources and ranks; the misfit is ‖r‖ / ‖d‖."""

    def __init__(self, shots: Sequence[Shots], domain: Domain, layout: Layout) -> None:
        self.shots, self.domain, self.layout, self.comm = shots, domain, layout, layout.comm
        sums = np.zeros(4)
        for each in shots:
            sums += (
                _squares(each.recording.data),
                _squares(each.residual),
                each.used.sum(),
                each.sensitivity(),
            )
        self.power, scattered, self.pairs, sensitivity = total(sums, self.comm).tolist()
        self.water_misfit = max((scattered / self.power) ** 0.5, _NO_SCATTERING)
        self.scatters = self.water_misfit > _NO_SCATTERING
        self.misfit_floor = _GRID_ERROR * self.water_misfit
        # The diagonal of JᵀJ for slowness, of which the contrast is twice.
        self.diagonal = 4 * sensitivity / self.power
        self._tolerance = _TOLERANCES[1]

    def linearise(self, x: np.ndarray) -> "WaveLinearisation":
        contrast = contrast_of(self.in_region(x, "model"))
        with together(self.comm):
            for each in self.shots:
                each.move(contrast, self._tolerance)
        point = WaveLinearisation(self, x, self.misfit())
        wanted = max(_TOLERANCE_SHARE * point.misfit / self.water_misfit, _TOLERANCES[0])
        too_loose = self._tolerance > 3 * wanted
        self._tolerance = min(self._tolerance, wanted)
        return self.linearise(x) if too_loose else point

    def cost(self, x: np.ndarray) -> float:
        return self.linearise(x).cost

    def misfit(self) -> float:
        """That of the shots' latest prediction. Collective."""
        return (
            float(total(sum(_squares(each.residual) for each in self.shots), self.comm) / self.power) ** 0.5
        )

    def in_region(self, part: np.ndarray, name: str) -> np.ndarray:
        """Both channels at all of the region's nodes. Collective."""
        return self.layout.whole(part, name)[:, self.domain.region]

    def summed(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of the sum over ranks of complex `values` at the region's nodes. Collective."""
        self.layout.partial()[:, self.domain.region] = values.real, values.imag
        real, imaginary = self.layout.summed()
        return real + 1j * imaginary


class WaveLinearisation:
    """It holds until the model's next `linearise`. `curvature` needs `DistortedShots`, after `gradient`."""

    def __init__(self, model: WaveModel, x: np.ndarray, misfit: float) -> None:
        self._model, self._x, self.cost, self.misfit = model, x, misfit**2 / 2, misfit

    def accept(self) -> bool:
        """The source strengths follow every move, so nothing is held fixed."""
        return False

    def gradient(self) -> np.ndarray:
        """Collective, so that a solve that fails on one rank stops all."""
        with together(self._model.comm):
            slopes = [each.gradient() for each in self._model.shots]
        return self._gradient_of(slopes)

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        change = contrast_change(self._x, direction)
        real, imaginary = self._model.in_region(np.stack([change.real, change.imag]), "direction")
        change = real + 1j * imaginary
        return self._gradient_of([cast(DistortedShots, each).curvature(change) for each in self._model.shots])

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        """Waves from all sides weigh a plane wave as 1/|k| up to 2k₀, and its mean is the diagonal."""
        domain = self._model.domain
        ndim, band = domain.grid.ndim, 2 * self._model.shots[-1].recording.wavenumber
        mean = domain.grid.cell_volume * (band / (2 * np.pi)) ** (ndim - 1)
        longest = np.pi / max(np.multiply(domain.grid.shape[::-1], domain.grid.spacing))
        slowness = self._model.diagonal / mean / np.hypot(wavenumber, longest)
        return np.stack([slowness, LOSS_SCALE**2 * slowness])

    def _gradient_of(self, slopes: list[np.ndarray]) -> np.ndarray:
        return gradient_from(self._x, self._model.summed(np.sum(slopes, axis=0)) / self._model.power)


def _squares(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)
