"""Building a level's forward model of either kind, and the memory that it needs."""

import math
from typing import Protocol

import numpy as np

from usct_mpi.core.domain import Domain, Region
from usct_mpi.imaging.waves.dealing import deal_beats, deal_marches, deal_shots
from usct_mpi.imaging.waves.recordings import Recordings
from usct_mpi.imaging.waves.schedule import Band
from usct_mpi.operators.waves.beats import BeatModel
from usct_mpi.operators.waves.costs import MarchCost
from usct_mpi.operators.waves.full import FullModel
from usct_mpi.operators.waves.marching import MarchModel
from usct_mpi.operators.waves.model import WaveModel
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.operators.waves.views import MOST_VIEWS
from usct_mpi.parallel.layout import Layout


class Models(Protocol):
    def bytes_needed(self, band: Band, region: Region, ranks: int) -> float:
        """By the rank with the most work."""

    def build(self, band: Band, domain: Domain, layout: Layout, spare: float) -> WaveModel:
        """It may use `spare` bytes more. Collective."""


def models_of(recordings: Recordings, shots: type[Shots], *, marched: bool) -> Models:
    return MarchModels(recordings) if marched else FullModels(recordings, shots)


class MarchModels:
    def __init__(self, recordings: Recordings) -> None:
        self._recordings = recordings

    def bytes_needed(self, band: Band, region: Region, ranks: int) -> float:
        wavelength = 2 * np.pi / self._recordings.wavenumber(band.frequencies[-1])
        cost = MarchCost(region.grid, region.size, self._recordings.elements[1], wavelength)
        return cost.bytes_needed(math.ceil(MOST_VIEWS * band.shots / ranks), self._recordings.heard_share)

    def build(self, band: Band, domain: Domain, layout: Layout, spare: float = 0.0) -> MarchModel:
        recordings, centre = self._recordings, np.array([axis.mean() for axis in domain.grid.axes])
        deal, model = (deal_beats, BeatModel) if band.beats else (deal_marches, MarchModel)
        pieces = deal(recordings, band, centre, layout.comm)
        wavenumbers = [recordings.wavenumber(frequency) for frequency in band.frequencies]
        return model(pieces, recordings.elements, centre, wavenumbers, domain, layout)


class FullModels:
    """With this kind of `shots`."""

    def __init__(self, recordings: Recordings, shots: type[Shots]) -> None:
        self._recordings, self._shots = recordings, shots

    def bytes_needed(self, band: Band, region: Region, ranks: int) -> float:
        # The rank with the lowest frequencies has the most shots.
        surplus = np.mean(band.frequencies) / band.frequencies[0]
        shots = min(math.ceil(surplus * band.shots / ranks), band.shots)
        receivers = len(self._recordings.elements[1])
        held = len(band.frequencies)
        if not self._shots.shares_receivers:
            held = min(held, math.ceil((shots - 1) / band.transmitters) + 1)
        return held * self._shots.bytes_needed(region, math.ceil(shots / held), receivers)

    def build(self, band: Band, domain: Domain, layout: Layout, spare: float) -> WaveModel:
        region, shares = Region(domain.grid, domain.region), deal_shots(self._recordings, band, layout.comm)
        shares = [mine for mine in shares if len(mine.data) or self._shots.shares_receivers]
        shots = [self._shots(mine, region, spare / len(shares), layout.comm) for mine in shares]
        return FullModel(shots, self._recordings.wavenumber(band.frequencies[-1]), domain, layout)
