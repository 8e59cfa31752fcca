"""The fields by forward-scattering marches, as a forward model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.core.elements import Faces, water_fields
from usct_mpi.kernels.waves.frames import Frame, outline
from usct_mpi.kernels.waves.march import March, Receivers
from usct_mpi.kernels.waves.packs import empty_packs
from usct_mpi.kernels.waves.window import Window
from usct_mpi.operators.waves import views
from usct_mpi.operators.waves.model import Sums, WaveLinearisation, WaveModel, squares
from usct_mpi.operators.waves.unknown import LOSS_SCALE
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import total

_TYPICAL_NODES = 64


@dataclass(frozen=True)
class Piece:
    """One march: a `transmitter`, by its number, in one `view` at one wavenumber.

    `data` and its twin in `water` are the fields at the `receivers` with these numbers.
    """

    view: int
    wavenumber: float
    transmitter: int
    receivers: np.ndarray
    data: np.ndarray
    water: np.ndarray


# From a piece, its march and the field that this predicts, to the residual that the adjoint takes back.
_Returned = Callable[[Piece, March, np.ndarray], np.ndarray]


class MarchModel(WaveModel):
    """This rank's `pieces`, in the order of their views, which were chosen about `centre`.

    `wavenumbers` are those of all ranks. No field is kept: a gradient is taken along with the cost, one
    piece at a time. What a piece gives does not depend on the other pieces of its rank. After
    `linearise`, `fitted` holds each piece with its predicted fields, at their best strength.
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
        super().__init__(_sums(pieces, elements, max(wavenumbers), domain), max(wavenumbers), domain, layout)
        self._views: list[tuple[Frame, list[tuple[Piece, March]]]] = []
        wavelengths = 2 * np.pi / max(wavenumbers), 2 * np.pi / min(wavenumbers)
        (sending, sent), (listening, heard) = (side.points(wavelengths[0]) for side in elements)
        surface = outline(domain.grid, domain.region) if pieces else np.empty(0)
        for view, group in groupby(pieces, lambda piece: piece.view):
            frame = Frame(domain.grid, surface, views.directions(len(centre))[view])
            reached = listening[views.within_reach(view, elements[1].centres, centre)]
            window, marches = Window(frame, reached.reshape(-1, len(centre)), *wavelengths), []
            for piece in group:
                receivers = Receivers(window, listening[piece.receivers], heard)
                source = sending[piece.transmitter], sent
                marches.append((piece, March(window, piece.wavenumber, LOSS_SCALE, source, receivers)))
            self._views.append((frame, marches))
        self._kept = empty_packs(2 * max((frame.packs for frame, _ in self._views), default=0))

    def linearise(self, x: np.ndarray) -> WaveLinearisation:
        self._medium = self.layout.whole(x, "model")
        self.fitted: list[tuple[Piece, np.ndarray]] = []

        def residual(piece: Piece, _: March, predicted: np.ndarray) -> np.ndarray:
            self.fitted.append((piece, strength(predicted, piece.data) * predicted))
            return np.asarray(self.fitted[-1][1] - piece.data)

        self._gradient = self._back_projection(residual)
        with np.errstate(all="ignore"):
            errors = sum(squares(fields - piece.data) for piece, fields in self.fitted)
        misfit = float(total(errors, self.comm) / self.power) ** 0.5
        # A march grows without bound in a medium that is far from water, where a line search may stray.
        return WaveLinearisation(self, x, misfit if np.isfinite(misfit) else np.inf)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._gradient

    def curvature(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        whole = self.layout.whole(direction * self.domain.region[self.layout.box], "direction")
        turned: dict[int, np.ndarray] = {}

        def change(piece: Piece, march: March, predicted: np.ndarray) -> np.ndarray:
            if piece.view not in turned:
                turned.clear()
                turned[piece.view] = march.frame.turn(whole)
            heard = strength(predicted, piece.data) * march.change(turned[piece.view], self._kept)
            return np.asarray(heard - strength(predicted, heard) * predicted)

        return self._back_projection(change)

    def _back_projection(self, returned: _Returned) -> np.ndarray:
        """This rank's part of Σ Jᵀ returned / ‖d‖². Collective."""
        gradient = self.layout.partial(np.float32)
        with np.errstate(all="ignore"):
            for frame, marches in self._views:
                medium, turned = frame.turn(self._medium), frame.zeros()
                for piece, march in marches:
                    predicted = piece.water + march.scattered(medium, self._kept)
                    residual = returned(piece, march, predicted)
                    march.add_gradient(strength(predicted, piece.data) * residual.conj(), self._kept, turned)
                frame.add_turned_back(turned, gradient)
            return self.layout.summed() * self.domain.region[self.layout.box] / self.power


def strength(model: np.ndarray, measured: np.ndarray) -> complex:
    """The s that minimises ‖s · model − measured‖."""
    return complex(np.vdot(model, measured) / np.vdot(model, model))


def _sums(
    pieces: Sequence[Piece], elements: tuple[Faces, Faces], highest: float, domain: Domain
) -> list[Sums]:
    if not pieces:
        return []
    grid, inside = domain.grid, np.flatnonzero(domain.region)
    # Steps of the golden ratio fall into no pattern with the grid's rows.
    chosen = inside[(np.arange(_TYPICAL_NODES) * 0.618034 % 1 * len(inside)).astype(int)]
    nodes = grid.origin + np.column_stack(np.unravel_index(chosen, grid.shape)[::-1]) * grid.spacing
    sending, listening = (
        np.nanmean(abs(water_fields(side, Faces(nodes, nodes), highest)) ** 2, axis=1) for side in elements
    )
    return [
        Sums(
            squares(piece.data),
            squares(strength(piece.water, piece.data) * piece.water - piece.data),
            len(piece.data),
            (piece.wavenumber**2 * grid.cell_volume) ** 2
            * (highest / piece.wavenumber) ** (2 * (3 - grid.ndim))
            * sending[piece.transmitter]
            * listening[piece.receivers].sum(),
        )
        for piece in pieces
    ]
