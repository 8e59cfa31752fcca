"""What picking a slice's traces costs, and the frequencies that they are likely to give."""

import math

import numpy as np
import scipy.fft

from usct_mpi.core.scan import Scan
from usct_mpi.parallel.world import ALONE
from usct_mpi.run.planning.cost import Demand, Work, timed
from usct_mpi.signals.frequencies import choose_frequencies, highest_frequency
from usct_mpi.signals.traces import Clock, sample_shots

# Picking and gating cost as much as this many Fourier transforms of each trace.
_TRANSFORMS = 40
# Every rank fits the calibration to the tables of all pairs.
_BYTES_PER_PAIR, _SERIAL_SHARE = 400, 0.1
_SAMPLED_COPIES = 12
_QUIETEST_SHARE = 0.1


class TraceCost:
    result_bytes = 0.0

    def __init__(self, scan: Scan) -> None:
        self._scan, self._clock = scan, Clock.of(scan)
        self._sample, _ = sample_shots(scan, ALONE)
        each = timed(lambda: scipy.fft.rfft(self._sample)) / len(self._sample)
        self._shot_seconds = _TRANSFORMS * each * len(scan.receivers)

    def __str__(self) -> str:
        return f"picking {'×'.join(map(str, self._scan.traces.shape))} samples"

    def demand(self, ranks: int, allowed: float) -> Demand:
        shots, pairs = len(self._scan.transmitters), math.prod(self._scan.traces.shape[:2])
        needed = _BYTES_PER_PAIR * pairs + _SAMPLED_COPIES * self._sample.nbytes
        serial = _SERIAL_SHARE * shots * self._shot_seconds
        return Demand([Work(shots, self._shot_seconds, serial, ranks, 8 * pairs)], needed, needed)

    def frequencies(self, highest: float | None) -> np.ndarray:
        """As the chain would choose them, but from a few traces, ungated."""
        spectrum = np.abs(scipy.fft.rfft(self._sample - self._sample.mean(axis=1, keepdims=True))).mean(
            axis=0
        )
        grid = scipy.fft.rfftfreq(self._clock.count, 1 / self._clock.rate)
        noise = np.full_like(spectrum, np.quantile(spectrum, _QUIETEST_SHARE))
        resolved = highest_frequency(self._scan)
        return choose_frequencies(grid[1:], spectrum[1:], noise[1:], np.inf, highest or np.inf, resolved)
