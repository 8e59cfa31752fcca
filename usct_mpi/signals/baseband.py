"""Complex baseband (IQ) traces as the real ones that they stand for, so that picking knows one kind only:

    real(t) = Re[ baseband(t) exp(2πi f t) ]

with f the scan's `demodulation_frequency`. Scanners differ in the sign of Q, which the data settle.
"""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from usct_mpi.core.deferred import Deferred
from usct_mpi.core.errors import InputError
from usct_mpi.core.estimate_checks import FASTEST_WATER, SLOWEST_WATER
from usct_mpi.core.scan import Scan, distances, one_slice, slice_count
from usct_mpi.core.units import format_frequency
from usct_mpi.parallel.world import ALONE
from usct_mpi.signals.traces import Clock, sampled_pairs

_log = logging.getLogger(__name__)

# The real traces get this many samples a period of the carrier, and this many at the top of the band.
_SAMPLES_A_PERIOD, _SAMPLES_AT_TOP = 5.0, 2.3
# Phases agree with a carrier if their mean is this long, and this many times what chance gives.
_COHERENT, _ABOVE_CHANCE = 0.25, 4.0
# Carriers are sought up to this multiple of the sample rate.
_HIGHEST_CARRIER = 10.0
_FEWEST_SAMPLES = 8
_MEND = "give it in Hz to `usct import --demodulation-frequency`, or as that attribute of traces"


def with_real_traces(scan: Scan) -> Scan:
    """The scan with real traces, which are computed as they are read. Reads a few shots of complex ones."""
    if scan.traces is None or scan.traces.dtype.kind != "c":
        return scan
    clock, stored = Clock.of(scan), scan.traces
    if clock.count < _FEWEST_SAMPLES:
        raise InputError(
            f"traces of {clock.count} samples are too short to pick; check the order of the axes"
        )
    frequency, conjugated = _demodulation(one_slice(scan, slice_count(scan) // 2))
    needed = max(_SAMPLES_A_PERIOD * frequency, _SAMPLES_AT_TOP * (frequency + clock.rate / 2))
    factor = math.ceil(needed / clock.rate)
    fine = Clock(factor * clock.rate, clock.start, factor * clock.count)
    carrier = np.exp(2j * np.pi * frequency * fine.times(np.arange(fine.count))).astype(np.complex64)

    def read(index: tuple[Any, ...]) -> np.ndarray:
        gaps = [each is Ellipsis for each in index]
        names_samples = not gaps[-1] and (len(index) == stored.ndim or any(gaps))
        rows, samples = (index[:-1], index[-1]) if names_samples else (index, slice(None))
        baseband = _interpolated(np.asarray(stored[rows]), factor)
        return np.asarray(((baseband.conj() if conjugated else baseband) * carrier).real[..., samples])

    traces = Deferred((*stored.shape[:-1], fine.count), np.dtype(np.float32), read)
    return replace(scan, traces=traces, sample_rate=fine.rate, demodulation_frequency=None)


def _interpolated(traces: np.ndarray, factor: int) -> np.ndarray:
    """Band-limited interpolation to `factor` times the samples. A missing sample stays NaN."""
    from scipy.signal import resample

    count, missing = traces.shape[-1], ~np.isfinite(traces)
    # The padding keeps a row's end from ringing into its start.
    padded = np.zeros((*traces.shape[:-1], fft.next_fast_len(count + 16)), np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        padded[..., :count] = np.where(missing, 0, traces)
        fine = resample(padded, factor * padded.shape[-1], axis=-1)[..., : factor * count]
    fine[np.repeat(missing, factor, axis=-1)] = np.nan
    return np.asarray(fine, np.complex64)


def _demodulation(scan: Scan) -> tuple[float, bool]:
    """The demodulation frequency, and whether the traces are I − iQ."""
    phases, stated = _ArrivalPhases(scan), scan.demodulation_frequency
    frequency = stated or 0.0
    as_given, mirrored = (phases.agreement(phases.offset + sign * frequency) for sign in (1, -1))
    carrier, best = phases.best_carrier()
    shown = abs(carrier - phases.offset) if best > phases.significant else None
    hint = "" if shown is None else f" (their phases suggest about {format_frequency(float(f'{shown:.3g}'))})"
    if stated is None and not (as_given > max(phases.significant, best / 2) and phases.is_off_centre):
        raise InputError(f"the traces are complex (IQ), and need their demodulation_frequency{hint}; {_MEND}")
    if shown is not None and max(as_given, mirrored) < best / 2:
        raise InputError(
            f"the traces were not demodulated at {format_frequency(frequency)}{hint}, or else sample_rate is "
            f"wrong; check demodulation_frequency, and {_MEND}"
        )
    conjugated = mirrored > max(1.5 * as_given, phases.significant)
    if conjugated:
        _log.info("The traces' phase rises with their delay, so they are read as I − iQ.")
    return frequency, conjugated


class _ArrivalPhases:
    """The phase of the strongest arrival in a sample of traces, which is −2π · carrier · delay + constant.

    `offset` is the middle of the stored traces' band, in Hz: the carrier less the demodulation frequency.
    """

    def __init__(self, scan: Scan) -> None:
        self._rate = Clock.of(scan).rate
        shots, channels = sampled_pairs(scan, ALONE)
        traces = np.concatenate(
            [np.nan_to_num(scan.traces[int(shot)][channels], posinf=0, neginf=0) for shot in shots]
        )
        distance = distances(scan.transmitters[shots], scan.receivers[channels]).ravel()
        traces = traces - np.median(traces.real, 1)[:, None] - 1j * np.median(traces.imag, 1)[:, None]
        signals = _interpolated(traces / np.maximum(np.abs(traces).max(1, keepdims=True), 1e-30), 2)
        times = np.arange(signals.shape[1]) / (2 * self._rate)
        # Electrical crosstalk comes before any sound can.
        signals *= times + scan.start_time > 0.5 * distance[:, None] / FASTEST_WATER
        envelopes = np.abs(signals)
        peaks = envelopes.max(1, keepdims=True)
        heard = (peaks[:, 0] > 4 * np.median(envelopes, 1)) & (distance > 0.15 * distance.max())
        weights = np.maximum(envelopes - peaks / 2, 0)[heard]
        arrivals = signals[heard] * (weights > 0)
        self.offset = float(np.angle(np.vdot(arrivals[:, :-1], arrivals[:, 1:]))) * self._rate / np.pi
        self._turns = np.exp(1j * np.angle((weights * arrivals) @ np.exp(-2j * np.pi * self.offset * times)))
        self._delays, self._distance = weights @ times / weights.sum(1), distance[heard]
        self.significant = max(_COHERENT, _ABOVE_CHANCE / math.sqrt(max(heard.sum(), 1)))

    @property
    def is_off_centre(self) -> bool:
        """Whether the phase turns several times from the shortest pair to the longest, as stored."""
        return bool(len(self._delays) and abs(self.offset) * np.ptp(self._delays) > 2)

    def agreement(self, carrier: float) -> float:
        """From 0 to 1. A long pulse's envelope gives no precise delay, so those in water are tried too."""
        spread = abs(carrier) * np.ptp(self._distance) if len(self._distance) else 0.0
        count = int(8 * spread * (1 / SLOWEST_WATER - 1 / FASTEST_WATER)) + 2
        slownesses = np.linspace(1 / FASTEST_WATER, 1 / SLOWEST_WATER, min(count, 2000))
        return float(
            self._coherence(carrier * np.vstack([self._delays, np.outer(slownesses, self._distance)])).max()
        )

    def best_carrier(self) -> tuple[float, float]:
        """The carrier, of either sign, that agrees best with the envelopes' delays, and how well it does."""
        spread = np.ptp(np.quantile(self._delays, [0.1, 0.9])) if len(self._delays) else 0.0
        if spread * self._rate < 4:
            return 0.0, 0.0
        highest = _HIGHEST_CARRIER * self._rate
        carriers = np.linspace(-highest, highest, min(int(8 * highest * spread), 40_000))
        coherence = np.concatenate(
            [self._coherence(np.outer(part, self._delays)) for part in np.array_split(carriers, 40)]
        )
        return float(carriers[coherence.argmax()]), float(coherence.max())

    def _coherence(self, cycles: np.ndarray) -> np.ndarray:
        angles = (2 * np.pi * (cycles % 1)).astype(np.float32)
        return np.asarray(
            np.abs((np.cos(angles) + 1j * np.sin(angles)) @ self._turns) / max(len(self._turns), 1)
        )
