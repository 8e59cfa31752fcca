"""The fields by forward-scattering marches, as a forward model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.core.elements import Faces, water_fields
from usct_mpi.kernels.waves.frames import Frame, outline
from usct_mpi.kernels.waves.march import March, Receivers
from usct_mpi.kernels.waves.packs import empty_packs
from usct_mpi.kernels.waves.strengths import strengths
from usct_mpi.kernels.waves.window import Window
from usct_mpi.operators.waves import views
from usct_mpi.operators.waves.model import Sums, WaveLinearisation, WaveModel, finite_or_infinite, squares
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


class View(NamedTuple):
    """The pieces that are marched in one direction."""

    frame: Frame
    marches: list[tuple[Piece, March]]


class MarchModel(WaveModel):
    """This rank's `pieces`, in the order of their views, which were chosen about `centre`.

    `wavenumbers` are those of all ranks. No field is kept: a gradient is taken along with the cost, one
    piece at a time. What a piece gives does not depend on the other pieces of its rank.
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
        self._views: list[View] = []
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
            self._views.append(View(frame, marches))
        self._kept = empty_packs(2 * max((frame.packs for frame, _ in self._views), default=0))

    # A march grows without bound in a medium that is far from water, where a line search may stray.
    @np.errstate(all="ignore")
    def linearise(self, x: np.ndarray) -> WaveLinearisation:
        self._medium, errors = self.layout.whole(x, "model"), 0.0
        for view, medium, gradient in self._turned_views():
            for piece, march in view.marches:
                predicted = piece.water + march.scattered(medium, self._kept)
                strength = strengths(predicted, piece.data)
                residual = strength * predicted - piece.data
                errors += squares(residual)
                march.add_gradient(strength * residual.conj(), self._kept, gradient)
        self._gradient = self._summed_gradient() / self.power
        return WaveLinearisation(self, x, float(total(errors, self.comm) / self.power) ** 0.5)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._gradient

    def curvature(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        whole = self.layout.whole(direction * self.domain.region[self.layout.box], "direction")
        for view, medium, gradient in self._turned_views():
            change = view.frame.turn(whole)
            for piece, march in view.marches:
                predicted = piece.water + march.scattered(medium, self._kept)
                strength = strengths(predicted, piece.data)
                heard = strength * march.change(change, self._kept)
                unabsorbed = heard - strengths(predicted, heard) * predicted
                march.add_gradient(strength * unabsorbed.conj(), self._kept, gradient)
        return self._summed_gradient() / self.power

    @np.errstate(all="ignore")
    def predictions(self, x: np.ndarray) -> list[tuple[Piece, np.ndarray]]:
        """Each piece with its fields at their best strength, for half the work of `linearise`. Collective."""
        whole, found = self.layout.whole(x, "model"), []
        for view in self._views:
            medium = view.frame.turn(whole)
            for piece, march in view.marches:
                predicted = piece.water + march.scattered(medium, self._kept)
                found.append((piece, strengths(predicted, piece.data) * predicted))
        return found

    def misfit_at(self, x: np.ndarray) -> float:
        errors = sum(squares(fields - piece.data) for piece, fields in self.predictions(x))
        return finite_or_infinite(float(total(errors, self.comm) / self.power) ** 0.5)

    def _turned_views(self) -> Iterator[tuple[View, np.ndarray, np.ndarray]]:
        """Each view with the medium turned to face it, and zeros to which the caller adds its gradient."""
        whole = self.layout.partial(np.float32)
        for view in self._views:
            gradient = view.frame.zeros()
            yield view, view.frame.turn(self._medium), gradient
            view.frame.add_turned_back(gradient, whole)

    def _summed_gradient(self) -> np.ndarray:
        """This rank's part of what all ranks have added in `_turned_views`. Collective."""
        return self.layout.summed() * self.domain.region[self.layout.box]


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
            squares(strengths(piece.water, piece.data) * piece.water - piece.data),
            len(piece.data),
            (piece.wavenumber**2 * grid.cell_volume) ** 2
            * (highest / piece.wavenumber) ** (2 * (3 - grid.ndim))
            * sending[piece.transmitter]
            * listening[piece.receivers].sum(),
        )
        for piece in pieces
    ]
