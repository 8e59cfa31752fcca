"""What the maps of uncertainty and reflectivity add to a job."""

from dataclasses import replace

import numpy as np

from usct_mpi.core.scan import Scan
from usct_mpi.imaging.defaults import maps as defaults
from usct_mpi.run.planning.cost import Demand, StageCost, Work

# A run on half of the transmitters takes this share of the time of one on all.
_HALF_RUN = 0.7
# The share of all pairs that are close enough to hear echoes, and the seconds for one pair at one point.
_HEARING_SHARE, _TERM_SECONDS = 0.7, 1e-9
_ECHO_BUFFER_BYTES = 64e6


class WithRerun:
    """A stage that, for the uncertainty, runs again on half of the transmitters."""

    def __init__(self, stage: StageCost) -> None:
        self._stage, self.result_bytes = stage, stage.result_bytes

    def __str__(self) -> str:
        return f"{self._stage}, and again for the uncertainty"

    def demand(self, ranks: int, allowed: float) -> Demand:
        once = self._stage.demand(ranks, allowed)
        again = [replace(work, each=_HALF_RUN * work.each) for work in once.work]
        return replace(once, work=[*once.work, *again])


class EchoCost:
    """Summing one slice's echoes of this central `wavelength`, on a grid as wide as the array."""

    result_bytes = 0.0

    def __init__(self, scan: Scan, wavelength: float) -> None:
        elements = np.concatenate([scan.transmitters, scan.receivers])
        self._pairs = _HEARING_SHARE * len(scan.transmitters) * len(scan.receivers)
        cells = float(np.prod(np.ptp(elements, axis=0) / wavelength + 1))
        most = min(defaults.MOST_ECHO_POINTS, defaults.MOST_ECHO_TERMS / self._pairs)
        self._points = round(min(cells * defaults.ECHO_POINTS_PER_WAVELENGTH[scan.ndim] ** scan.ndim, most))
        self._bytes = _ECHO_BUFFER_BYTES + 4 * min(cells * len(elements), defaults.MOST_DELAYS)

    def __str__(self) -> str:
        return "the reflectivity"

    def demand(self, ranks: int, allowed: float) -> Demand:
        return Demand([Work(self._points, self._pairs * _TERM_SECONDS)], self._bytes, self._bytes)
