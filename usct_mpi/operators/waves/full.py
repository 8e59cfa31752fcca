"""The fields by the full Lippmann-Schwinger equation, as a forward model."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.operators.waves.distorted import DistortedShots
from usct_mpi.operators.waves.model import Sums, WaveLinearisation, WaveModel, squares
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.operators.waves.unknown import contrast_change, contrast_of, gradient_from
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import total

# The solver's error stays this far below the misfit, both as shares of the scattered field.
_TOLERANCE_SHARE = 0.2
_TOLERANCES = (1e-4, 1e-2)


class FullModel(WaveModel):
    """`shots` are this rank's at each frequency. `curvature` needs `DistortedShots`, after `gradient`."""

    def __init__(self, shots: Sequence[Shots], wavenumber: float, domain: Domain, layout: Layout) -> None:
        sums = [
            Sums(squares(each.recording.data), squares(each.residual), each.used.sum(), each.sensitivity())
            for each in shots
        ]
        super().__init__(sums, wavenumber, domain, layout)
        self.shots = shots
        self._tolerance = self._last_tolerance = _TOLERANCES[1]

    def linearise(self, x: np.ndarray) -> WaveLinearisation:
        contrast = contrast_of(self.in_region(x, "model"))
        with together(self.comm):
            for each in self.shots:
                each.move(contrast, self._tolerance)
        point = WaveLinearisation(self, x, self.misfit())
        wanted = max(_TOLERANCE_SHARE * point.misfit / self.water_misfit, _TOLERANCES[0])
        too_loose = self._tolerance > 3 * wanted
        self._tolerance, self._last_tolerance = min(self._tolerance, wanted), self._tolerance
        return self.linearise(x) if too_loose else point

    def state(self) -> dict[str, float]:
        return {"field_tolerance": self._last_tolerance}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._tolerance = state.get("field_tolerance", self._tolerance)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        with together(self.comm):
            slopes = [each.gradient() for each in self.shots]
        return self._gradient_of(x, slopes)

    def curvature(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        change = contrast_change(x, direction)
        real, imaginary = self.in_region(np.stack([change.real, change.imag]), "direction")
        change = real + 1j * imaginary
        return self._gradient_of(x, [cast(DistortedShots, each).curvature(change) for each in self.shots])

    def misfit(self) -> float:
        """That of the shots' latest prediction. Collective."""
        return float(total(sum(squares(each.residual) for each in self.shots), self.comm) / self.power) ** 0.5

    def in_region(self, part: np.ndarray, name: str) -> np.ndarray:
        """Both channels at all of the region's nodes. Collective."""
        return self.layout.whole(part, name)[:, self.domain.region]

    def summed(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of the sum over ranks of complex `values` at the region's nodes. Collective."""
        for channel, part in zip(self.layout.partial(), (values.real, values.imag), strict=True):
            channel[self.domain.region] = part
        real, imaginary = self.layout.summed()
        return real + 1j * imaginary

    def _gradient_of(self, x: np.ndarray, slopes: list[np.ndarray]) -> np.ndarray:
        return gradient_from(x, self.summed(sum(slopes, np.zeros((), complex))) / self.power)
