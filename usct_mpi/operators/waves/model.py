"""Fields at several frequencies, as a forward model."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from usct_mpi.operators.model import Domain
from usct_mpi.operators.waves.distorted import DistortedShots
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.operators.waves.unknown import LOSS_SCALE, contrast_change, contrast_of, gradient_from
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm

# The solver's error stays this far below the misfit, both as shares of the scattered field.
_TOLERANCE_SHARE = 0.2
_TOLERANCES = (1e-4, 1e-2)
# The grid's own error, as a share of the scattered field; no fit is better than this.
_GRID_ERROR = 2e-3
# Rounding the contrast to this keeps the round-off of sums over ranks out of the solves' stopping tests.
_CONTRAST_STEP = 2.0**-22
# Below this the data are water's, but for round-off.
_NO_SCATTERING = 1e-6


class WaveModel:
    """cost = ½ ‖r‖² / ‖d‖², over all frequencies, sources and ranks; the misfit is ‖r‖ / ‖d‖."""

    def __init__(self, shots: Sequence[Shots], domain: Domain, comm: Comm) -> None:
        self.shots, self.domain, self.comm = shots, domain, comm
        sums = np.zeros(4)
        for each in shots:
            sums += (
                _squares(each.recording.data),
                _squares(each.residual),
                each.used.sum(),
                each.sensitivity(),
            )
        self.power, scattered, self.pairs, sensitivity = comm.allreduce(sums).tolist()
        self.water_misfit = max((scattered / self.power) ** 0.5, _NO_SCATTERING)
        self.scatters = self.water_misfit > _NO_SCATTERING
        self.misfit_floor = _GRID_ERROR * self.water_misfit
        # The diagonal of JᵀJ for slowness, of which the contrast is twice.
        self.diagonal = 4 * sensitivity / self.power
        self._tolerance = _TOLERANCES[1]

    def linearise(self, unknown: np.ndarray) -> "WaveLinearisation":
        x = unknown[:, self.domain.region]
        contrast = np.round(contrast_of(x) / _CONTRAST_STEP) * _CONTRAST_STEP
        with together(self.comm):
            for each in self.shots:
                each.move(contrast, self._tolerance)
        point = WaveLinearisation(self, x, self.misfit())
        wanted = max(_TOLERANCE_SHARE * point.misfit / self.water_misfit, _TOLERANCES[0])
        too_loose = self._tolerance > 3 * wanted
        self._tolerance = min(self._tolerance, wanted)
        return self.linearise(unknown) if too_loose else point

    def misfit(self) -> float:
        """That of the shots' latest prediction. Collective."""
        return (
            float(self.comm.allreduce(sum(_squares(each.residual) for each in self.shots)) / self.power)
            ** 0.5
        )


class WaveLinearisation:
    """It holds until the model's next `linearise`. `curvature` needs `DistortedShots`, after `gradient`."""

    def __init__(self, model: WaveModel, x: np.ndarray, misfit: float) -> None:
        self._model, self._x, self.cost, self.misfit = model, x, misfit**2 / 2, misfit

    def accept(self) -> None:
        """The source strengths follow every move, so nothing is held fixed."""

    def gradient(self) -> np.ndarray:
        """Collective, so that a solve that fails on one rank stops all."""
        with together(self._model.comm):
            slopes = [each.gradient() for each in self._model.shots]
        return self._on_grid(slopes)

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        change = contrast_change(self._x, direction[:, self._model.domain.region])
        return self._on_grid([cast(DistortedShots, each).curvature(change) for each in self._model.shots])

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        """Waves from all sides weigh a plane wave as 1/|k| up to 2k₀, and its mean is the diagonal."""
        domain = self._model.domain
        ndim, band = domain.grid.ndim, 2 * self._model.shots[-1].recording.wavenumber
        mean = domain.grid.cell_volume * (band / (2 * np.pi)) ** (ndim - 1)
        longest = np.pi / max(np.multiply(domain.grid.shape[::-1], domain.grid.spacing))
        slowness = self._model.diagonal / mean / np.hypot(wavenumber, longest)
        return np.stack([slowness, LOSS_SCALE**2 * slowness])

    def _on_grid(self, slopes: list[np.ndarray]) -> np.ndarray:
        region = self._model.domain.region
        partial = np.zeros((2, *region.shape))
        partial[:, region] = gradient_from(self._x, np.sum(slopes, axis=0) / self._model.power)
        return partial


def _squares(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)
