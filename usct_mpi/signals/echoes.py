"""From picked traces to echoes, without the direct wave or the scanner's pulse, gains and delays."""

import math

import numpy as np
from scipy import fft

from usct_mpi.signals import pairs
from usct_mpi.signals.picks import Picks
from usct_mpi.signals.pulse import levelled
from usct_mpi.signals.traces import Clock, as_rows

# Echoes are read at the nearest sample, which with this many in a period is off by at most 13°.
_SAMPLES_PER_PERIOD = 14
# The pulse is divided out where its spectrum is above this share of its peak. Below, noise would take over.
_FAINTEST = 0.07
# In periods: how long the mute takes to open.
_OPENING = 2.0
# Below this share of the centre frequency there is only the baseline's drift, so the tilt ends there.
_LOWEST = 0.15


class Echoes:
    """Analytic signals on a clock that starts when the pulse leaves, and has `rate` samples a second.

    Their spectra are those of the medium's response to an impulse, times f^`tilt`, within the pulse's band.
    """

    def __init__(self, picks: Picks, tilt: float) -> None:
        self._scan, self._calibration, self._clock = picks.scan, picks.calibration, Clock.of(picks.scan)
        timing, pulse, clock = self._calibration.timing, self._calibration.survey.pulse, self._clock
        self.wavelength = timing.speed * pulse.period / clock.rate
        self.live = tuple(
            (gains > 0) & ~dead
            for gains, dead in zip(self._calibration.gains, self._calibration.dead, strict=True)
        )
        self._delays = timing.delays + pairs.median(np.asarray(self._calibration.peak_bias, float))
        # A late start of the recording moves the samples to the right, and that must not wrap around.
        self._latest = clock.count - math.floor(clock.samples(self._delays.mean()))
        self._size = fft.next_fast_len(max(clock.count, self._latest) + 2 * len(pulse.samples), real=True)
        self._cycles = fft.rfftfreq(self._size)
        self._fine_size = fft.next_fast_len(
            max(math.ceil(self._size * _SAMPLES_PER_PERIOD / pulse.period), len(self._cycles))
        )
        self.rate = clock.rate * self._fine_size / self._size
        self.samples = max(self._latest * self._fine_size // self._size, 1)
        spectrum = pulse.spectrum(self._size)[: len(self._cycles)]
        spectrum /= np.abs(spectrum).max()
        self._filter = spectrum.conj() / (np.abs(spectrum) ** 2 + _FAINTEST**2)
        self._filter *= (
            np.maximum(self._cycles * pulse.period, _LOWEST) ** tilt * self._fine_size / self._size
        )
        self._direct_ends = clock.samples(timing.times + np.nan_to_num(picks.excess)) + pulse.duration

    def of(self, transmitter: int, receivers: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(receivers, samples) of one shot, each times its weight. The last sample is zero."""
        calibration, chosen = self._calibration, (transmitter, receivers)
        traces = levelled(as_rows(self._scan.traces[transmitter : transmitter + 1]).traces[receivers])
        since = np.arange(self._clock.count) - self._direct_ends[chosen][:, None]
        traces *= np.clip(since / (_OPENING * calibration.survey.pulse.period), 0, 1).astype(np.float32)
        turns = np.outer(self._clock.samples(self._delays[chosen]), 2 * np.pi * self._cycles)
        turns = (turns - calibration.phases[chosen][:, None]).astype(np.float32)
        scales = weights / (calibration.gains[0][transmitter] * calibration.gains[1][receivers])
        spectra = fft.rfft(traces, self._size) * (np.cos(turns) + 1j * np.sin(turns))
        spectra *= self._filter * scales[:, None].astype(np.float32)
        echoes = fft.ifft(spectra, self._fine_size)[:, : self.samples]
        echoes[:, -1] = 0
        return np.asarray(echoes)
