"""A misfit that does not skip cycles: that of the beat between two frequencies (frequency differencing).

The product p₂ p₁* of the fields at f₁ and f₂ has the phase 2π (f₂ − f₁) τ for a delay τ. So it wraps only
where a field of the far lower frequency f₂ − f₁ would, although the elements send nothing there.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.core.elements import Faces
from usct_mpi.kernels.waves.packs import empty_packs
from usct_mpi.kernels.waves.strengths import strengths
from usct_mpi.operators.waves.marching import MarchModel, Piece
from usct_mpi.operators.waves.model import WaveLinearisation, squares
from usct_mpi.operators.waves.neighbours import NeighbourAverage
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import total

# Fields weaker than this share of water's have an unsteady phase, and count for less.
_FAINT = 0.2
# In wavelengths of the beat: the spread of the receivers that are averaged, and the finest detail sought.
_AVERAGED_OVER, _DETAIL = 0.5, 0.1


class BeatModel(MarchModel):
    """cost = ½ ‖s b(p) − b(d)‖² / ‖b(d)‖², where b(p) = A [g(p₂) g(p₁)*]. It has no curvature.

    g(p) = p/√|p| keeps the product linear in the amplitude. A averages over neighbouring receivers, which
    cancels the products of waves from different directions, whose phase is not that of a delay. `pieces`
    come in twos, with the same transmitter, view and receivers, at the lower and the higher wavenumber.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        elements: tuple[Faces, Faces],
        centre: np.ndarray,
        wavenumbers: Sequence[float],
        domain: Domain,
        layout: Layout,
    ) -> None:
        super().__init__(pieces, elements, centre, wavenumbers, domain, layout)
        self._beat_wavelength = 2 * np.pi / np.ptp(wavenumbers)
        self._average = NeighbourAverage(elements[1].centres, _AVERAGED_OVER * self._beat_wavelength)
        self._both_kept = self._kept, empty_packs(len(self._kept))

    @np.errstate(all="ignore")
    def linearise(self, x: np.ndarray) -> WaveLinearisation:
        self._medium, sums = self.layout.whole(x, "model"), np.zeros(2)
        for view, medium, gradient in self._turned_views():
            for both in zip(view.marches[::2], view.marches[1::2], strict=True):
                fields = [
                    piece.water + march.scattered(medium, kept)
                    for (piece, march), kept in zip(both, self._both_kept, strict=True)
                ]
                returned, *squared = self._compared(np.array(fields), both[0][0], both[1][0])
                sums += squared
                for (_, march), row, kept in zip(both, returned, self._both_kept, strict=True):
                    march.add_gradient(row, kept, gradient)
        errors, power = total(sums, self.comm).tolist()
        self._gradient = self._summed_gradient() / power
        return WaveLinearisation(self, x, (errors / power) ** 0.5)

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        """Steeper than the true one, or fine ripple would fit the amplitudes before the delays are fitted."""
        detail = _DETAIL * self._beat_wavelength
        return np.asarray(super().spectrum(wavenumber) * (1 + (wavenumber * detail) ** 2) ** 2)

    def _compared(self, fields: np.ndarray, low: Piece, high: Piece) -> tuple[np.ndarray, float, float]:
        """The q for which ½‖r‖² changes by Re Σ q δfields; and ‖r‖² and ‖b(d)‖²."""
        averaged = partial(self._average, low.receivers)
        usual = np.sqrt(np.mean(np.abs([low.water, high.water]) ** 2, axis=1, keepdims=True))
        p, d = fields / usual, np.array([low.data, high.data]) / usual
        power = abs(p) ** 2 + _FAINT**2
        g, measured = p * power**-0.25, d * (abs(d) ** 2 + _FAINT**2) ** -0.25
        beat, measured = averaged(g[1] * g[0].conj()), averaged(measured[1] * measured[0].conj())
        strength = strengths(beat, measured)
        residual = strength * beat - measured
        by_product = averaged(strength * residual.conj())
        by_g = np.array([(by_product * g[1]).conj(), by_product * g[0].conj()])
        by_p = power**-0.25 * (by_g - 0.5 * (by_g * p).real * p.conj() / power)
        return by_p / usual, squares(residual), squares(measured)
