"""What a level costs with the march: a few of the job's own pieces, timed, and how many there are."""

import math
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from usct_mpi.core.domain import Domain, Region
from usct_mpi.core.elements import faces
from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import Scan
from usct_mpi.imaging.waves.schedule import Band
from usct_mpi.operators.waves import views
from usct_mpi.operators.waves.costs import MarchCost
from usct_mpi.operators.waves.marching import MarchModel, Piece
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import ALONE
from usct_mpi.run.planning.cost import Work, timed

_SAMPLED_TRANSMITTERS, _TIMED_PIECES = 32, 6
# The marches of one iteration, in those of one gradient. `dbim` takes one and a half more for each product.
_GRADIENTS = {"fwi": 1.05, "dbim": 13}


@dataclass(frozen=True)
class _Rates:
    """Seconds to prepare a piece, to march it there and back, to turn the medium into a view and back, and to
    clear and add a rank's gradient."""

    prepare: float
    march: float
    turn: float
    gradient: float


class MarchesCost:
    """It is timed on the `last` level's region, made coarser if that has over `most_timed` nodes."""

    def __init__(self, scan: Scan, method: str, last: tuple[Band, Region], most_timed: int) -> None:
        self._scan, self._elements, self._gradients = scan, faces(scan), _GRADIENTS[method]
        band, region = last
        grid, self._centre = region.grid, np.array([axis.mean() for axis in region.grid.axes])
        coarser = max(grid.size / most_timed, 1) ** (1 / grid.ndim)
        low, high = ([axis[end] for axis in grid.axes] for end in (0, -1))
        self._timed = Grid.covering(low, high, coarser * grid.spacing[0]), band.frequencies[-1] / coarser
        count = len(scan.transmitters)
        numbers = np.unique((np.arange(_SAMPLED_TRANSMITTERS) * 0.618034 % 1 * count).astype(int))
        self._heard = {number: self._heard_by(number, band) for number in numbers.tolist()}
        self._views = [
            (number, view)
            for number, heard in self._heard.items()
            for view in views.choose_views(scan.transmitters[number], scan.receivers[heard], self._centre)
        ]

    def bytes(self, band: Band, region: Region, ranks: int) -> tuple[float, float]:
        share = float(np.mean(list(self._heard.values())))
        cost = self._cost(region.grid, band.frequencies[-1], region.size)
        return cost.bytes_needed(math.ceil(self._pieces(band) / ranks), share), 0.0

    def work(self, band: Band, region: Region, iterations: float) -> list[Work]:
        """A rank's pieces follow each other by view, so it turns the medium for its share of the views."""
        rates, pieces, gradients = self._rates, self._pieces(band), iterations * self._gradients
        nodes = region.grid.size / self._timed[0].size
        window = (
            self._cost(region.grid, band.frequencies[-1]).window_nodes / self._cost(*self._timed).window_nodes
        )
        turn = gradients * rates.turn * nodes
        turns = min(len({view for _, view in self._views}), pieces) - 1
        each = rates.prepare + gradients * rates.march * window + turn * turns / pieces
        return [Work(pieces, each, serial=turn + gradients * rates.gradient * nodes)]

    def _heard_by(self, transmitter: int, band: Band) -> np.ndarray:
        assert self._scan.frequencies is not None
        index = int(np.argmin(abs(self._scan.frequencies - band.frequencies[-1])))
        values = self._scan.fields[index, transmitter : transmitter + 1][0]
        return np.asarray(np.isfinite(values) & (values != 0))

    def _pieces(self, band: Band) -> int:
        return max(round(band.shots * len(self._views) / len(self._heard)), 1)

    def _cost(self, grid: Grid, frequency: float, nodes: float = 0) -> MarchCost:
        assert self._scan.water_speed is not None
        return MarchCost(grid, nodes, self._elements[1], self._scan.water_speed / frequency)

    @cached_property
    def _rates(self) -> _Rates:
        """Models with one piece in each of a few views, and with three, tell marching from turning."""
        (grid, frequency), scan = self._timed, self._scan
        wavenumber = 2 * np.pi / self._cost(grid, frequency).wavelength
        mesh = grid.mesh()
        disc = sum(((mesh[n] - self._centre[n]) / np.ptp(mesh[n])) ** 2 for n in (0, 1)) < 0.25
        domain, pieces = Domain(grid, np.broadcast_to(disc, grid.shape).copy(), 1.0, 1.0), {}
        for number, view in self._views:
            served = views.served(view, scan.transmitters[number], scan.receivers, self._centre)
            used = np.flatnonzero(served & self._heard[number])
            pieces[view] = Piece(
                view, wavenumber, number, used, np.full(len(used), 1j), np.ones(len(used), complex)
            )
        chosen = list(pieces.values())[:_TIMED_PIECES]
        if not chosen:
            return _Rates(0, 0, 0, 0)
        with Layout(grid.shape, ALONE, channels=2) as layout:
            x = layout.part(0.01 * domain.region)

            def seconds(repeats: int) -> tuple[float, float]:
                own, start = [piece for piece in chosen for _ in range(repeats)], time.process_time()
                model = MarchModel(own, self._elements, self._centre, [wavenumber], domain, layout)
                return time.process_time() - start, timed(lambda: model.linearise(x))

            (_, once), (prepare, thrice) = seconds(1), seconds(3)
            gradient = timed(lambda: (layout.partial(np.float32), layout.summed()))
        march = max(thrice - once, 0) / 2 / len(chosen)
        return _Rates(
            prepare / 3 / len(chosen), march, max((once - gradient) / len(chosen) - march, 0), gradient
        )
