"""Finding a scanner's pulse, and when it arrives, in traces of which nothing else is known."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from usct_mpi.core.errors import InputError
from usct_mpi.core.estimate_checks import FASTEST_WATER, SLOWEST_WATER

LIKELY_CAUSES = "sample_rate (Hz), the positions (m), the order of the elements and that of the traces' axes"
_STACKED_TRACES = 200
# An array is at least this many wavelengths wide, so anything slower is the baseline.
_FEWEST_WAVELENGTHS = 6
# Below this share of its peak, a pulse's spectrum may be noise.
_BAND_EDGE = 0.05


@dataclass(frozen=True)
class Pulse:
    """The analytic signal of one clean arrival, which sets in at sample `onset`. Lengths are in samples."""

    samples: np.ndarray
    onset: int

    @property
    def period(self) -> float:
        return _mean_period(self.samples)

    @property
    def width(self) -> int:
        """For how long the envelope is above half of its peak."""
        return int(_half_widths(np.abs(self.samples)))

    @property
    def duration(self) -> int:
        return len(self.samples) - self.onset

    def spectrum(self, size: int) -> np.ndarray:
        """The DFT of length `size`, with the onset as the origin of time."""
        padded = np.zeros(size, np.complex64)
        np.add.at(padded, (np.arange(len(self.samples)) - self.onset) % size, self.samples)
        return np.asarray(fft.fft(padded))


@dataclass(frozen=True)
class Moveout:
    """The pulse sets in at about distance / `speed` + `delay`."""

    speed: float
    delay: float

    def times(self, distance: np.ndarray) -> np.ndarray:
        return distance / self.speed + self.delay


def levelled(traces: np.ndarray) -> np.ndarray:
    """Rows less the line through their ends, where a drifting baseline would leave a step that rings."""
    first, last = (end.mean(-1, keepdims=True) for end in (traces[..., :4], traces[..., -4:]))
    return np.asarray(traces - first - (last - first) * np.linspace(0, 1, traces.shape[-1], dtype=np.float32))


def analytic(traces: np.ndarray, response: np.ndarray | None = None, before: int = 0) -> np.ndarray:
    """Each row's analytic signal, after the filter with the DFT `response`, whose length pads the rows.

    It starts `before` samples ahead of the rows, where a filter may have moved some of their content.
    """
    count = traces.shape[-1]
    size = fft.next_fast_len(count) if response is None else response.shape[-1]
    spectra = fft.rfft(levelled(traces), size)
    spectra *= 2 if response is None else 2 * response[..., : spectra.shape[-1]]
    signals = fft.ifft(spectra, size)
    return np.asarray(
        np.concatenate([signals[..., -before:], signals[..., :count]], -1) if before else signals[..., :count]
    )


def noise_level(envelopes: np.ndarray, share: float) -> np.ndarray:
    """Each row's σ, from the quantile at `share`. At least that share of a row must be noise alone."""
    rank = int(share * envelopes.shape[1])
    # The envelope of noise has a Rayleigh distribution.
    return np.asarray(np.partition(envelopes, rank, axis=1)[:, rank] / (-2 * math.log(1 - share)) ** 0.5)


def cut(traces: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """`length` samples of each row from its own start, with zeros beyond the row's ends."""
    count = traces.shape[1]
    starts = np.clip(starts, -length, count)
    before, after = -starts.min(initial=0), max(starts.max(initial=0) + length - count, 0)
    padded = np.pad(traces, ((0, 0), (before, after))) if before or after else traces
    return np.asarray(sliding_window_view(padded, length, axis=1)[np.arange(len(traces)), starts + before])


def vertex(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """How far from `index` the parabola through each row's three values there has its extreme."""
    before, at, after = cut(values, index - 1, 3).T
    curvature = before - 2 * at + after
    return np.clip(0.5 * (before - after) / np.where(curvature == 0, np.inf, curvature), -0.5, 0.5)


def pulse_of(signal: np.ndarray) -> Pulse:
    """The strongest arrival of an analytic signal, down to where it sinks into what surrounds it."""
    envelope = np.abs(signal)
    peak = int(envelope.argmax())
    quiet = envelope < np.clip(3 * np.quantile(envelope, 0.2), 0.005 * envelope[peak], 0.1 * envelope[peak])
    first = np.flatnonzero(quiet[:peak]).max(initial=0)
    last = peak + np.flatnonzero(quiet[peak:]).min(initial=len(signal) - peak)
    samples = (signal[first : last + 1] / envelope[peak]).astype(np.complex64)
    return Pulse(samples, int(np.argmax(np.abs(samples) >= 0.05)))


class DirectWave:
    """The wave that goes straight from element to element, in the traces of pairs at each `distance`.

    The pulse is sought in windows of `length` samples.
    """

    def __init__(self, traces: np.ndarray, distance: np.ndarray, rate: float, start_time: float) -> None:
        self._signals = _in_band(traces, distance.max() / FASTEST_WATER * rate / _FEWEST_WAVELENGTHS)
        envelopes = np.abs(self._signals)
        self._width = max(int(np.median(_half_widths(envelopes))), 3)
        peaks, votes = _strongest_peaks(envelopes, self._width)
        slowness, intercept, agreeing = _vote(peaks, votes, distance * rate, self._width)
        self._rows = np.flatnonzero(agreeing.any(1))
        if len(self._rows) < max(0.2 * np.count_nonzero(votes.any(1)), 3):
            raise InputError(
                "the traces hold no pulse that crosses the array at the speed of water "
                f"({SLOWEST_WATER:.0f} to {FASTEST_WATER:.0f} m/s); check {LIKELY_CAUSES}"
            )
        self._peaks = peaks[self._rows, agreeing[self._rows].argmax(1)]
        slowness, intercept = _sharpened(
            slowness, intercept, envelopes[self._rows], distance[self._rows] * rate, self._width
        )
        self._line, self._rate = Moveout(1 / slowness, start_time + intercept / rate), rate
        self.length = 12 * self._width

    def pulse(
        self, preference: np.ndarray, filters: np.ndarray | None = None, unabsorbed: np.ndarray | None = None
    ) -> tuple[Pulse, Moveout]:
        """The pulse as the traces of highest `preference` show it, before they passed `filters` (DFTs).

        If those traces may have crossed tissue, `unabsorbed` marks others that have not.
        """
        rows, peaks, width = self._rows, self._peaks, self._width
        near_an_end = (peaks < 3 * width) | (peaks > self._signals.shape[1] - 3 * width)
        ends = np.abs(self._signals[rows][:, [2, -3]]).max(1)
        cut_off = near_an_end & (ends > 0.2 * np.abs(self._signals[rows, peaks]))
        best = np.lexsort((-preference[rows], near_an_end, cut_off))[
            : min(_STACKED_TRACES, len(rows) // 4 + 3)
        ]
        windows = cut(self._signals[rows], peaks - 5 * width, self.length)
        filters = np.broadcast_to(1.0 if filters is None else filters, (len(preference), self.length))[rows]
        signal = _stack(windows[best], filters[best])
        if unabsorbed is not None:
            signal = _before_absorption(signal, windows[unabsorbed[rows]], filters[unabsorbed[rows]])
        pulse = pulse_of(signal)
        rise = float(_centre_of_energy(np.abs(pulse.samples))) - pulse.onset
        return pulse, Moveout(self._line.speed, self._line.delay - rise / self._rate)


def _in_band(traces: np.ndarray, longest_period: float) -> np.ndarray:
    """Analytic signals without the slow drift, and the noise, that lie outside the traces' common band."""
    size = fft.next_fast_len(traces.shape[1])
    bins = np.arange(size // 2 + 1)
    power = np.abs(fft.rfft(levelled(traces), size)) ** 2 * (bins * longest_period >= size)
    power = (power / np.maximum(power.sum(1, keepdims=True), 1e-30)).sum(0)
    excess = np.maximum(power - np.median(power), 0) * bins
    centre = max(np.searchsorted(np.cumsum(excess), excess.sum() / 2), 1)
    ratio = np.maximum(np.arange(size), 1e-3) / centre
    return analytic(traces, (1 / (1 + (ratio / 2.5) ** 8) / (1 + (0.15 / ratio) ** 4)).astype(np.float32))


def _half_widths(envelopes: np.ndarray) -> np.ndarray:
    return np.asarray((envelopes > 0.5 * envelopes.max(-1, keepdims=True)).sum(-1))


def _mean_period(signal: np.ndarray) -> float:
    return float(2 * np.pi / abs(np.angle(np.vdot(signal[:-1], signal[1:]))))


def _strongest_peaks(envelopes: np.ndarray, width: int, count: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Each row's highest peaks, and a vote for each: less for the lower ones, none for those in the noise."""
    # A long burst may fill most of the record.
    noise = noise_level(envelopes, 0.15)
    rest, samples = envelopes.copy(), np.arange(envelopes.shape[1])
    peaks, votes = [], []
    for rank in range(count):
        peaks.append(rest.argmax(1))
        votes.append((rest.max(1) > 5 * noise) / (1 + rank))
        rest[np.abs(samples - peaks[-1][:, None]) < 2 * width] = 0
    return np.stack(peaks, 1), np.stack(votes, 1)


def _vote(
    peaks: np.ndarray, votes: np.ndarray, lever: np.ndarray, width: int
) -> tuple[float, float, np.ndarray]:
    """The line peak = slowness · lever + intercept with most votes (a Hough transform), and the peaks on it.

    Electrical crosstalk, which comes at one time whatever the distance, lies on no such line.
    """
    step = width / 4
    count = int(np.clip(np.ptp(lever) * (1 / SLOWEST_WATER - 1 / FASTEST_WATER) / step, 5, 500)) | 1
    trials = np.linspace(1 / FASTEST_WATER, 1 / SLOWEST_WATER, count)
    best = (-1.0, 0.0, 0.0)
    # From the middle outwards, so that a tie goes to the likelier speed.
    for slowness in trials[np.argsort(np.abs(np.arange(count) - count // 2), kind="stable")]:
        reduced = peaks - slowness * lever[:, None]
        bins = np.rint((reduced - reduced.min()) / step).astype(int)
        tally = np.convolve(np.bincount(bins.ravel(), votes.ravel()), [1, 2, 3, 2, 1])
        if tally.max() > best[0]:
            best = (tally.max(), slowness, reduced.min() + (tally.argmax() - 2) * step)
    _, slowness, intercept = best
    return slowness, intercept, (np.abs(peaks - slowness * lever[:, None] - intercept) <= width) & (votes > 0)


def _sharpened(
    slowness: float, intercept: float, envelopes: np.ndarray, lever: np.ndarray, width: int
) -> tuple[float, float]:
    """The voted line of peaks, moved to the arrivals' centres of energy.

    A long pulse has no sharp peak, and a wide face splits it; the centre stays. The slope is the median over
    pairs matched half the list apart (Theil 1950), and needs pairs of unlike lengths.
    """
    near, far = np.argsort(lever, kind="stable")[len(lever) % 2 :].reshape(2, -1)
    for _ in range(2):
        starts = np.rint(slowness * lever + intercept).astype(int) - 2 * width
        centres = starts + _centre_of_energy(cut(envelopes, starts, 4 * width + 1))
        if (lever[far] > 1.1 * lever[near]).all():
            slope = np.median((centres[far] - centres[near]) / (lever[far] - lever[near]))
            slowness = float(np.clip(slope, 1 / FASTEST_WATER, 1 / SLOWEST_WATER))
        intercept = float(np.median(centres - slowness * lever))
    return slowness, intercept


def _centre_of_energy(envelopes: np.ndarray) -> np.ndarray:
    energy = envelopes.astype(float) ** 2
    return np.asarray(energy @ np.arange(energy.shape[-1]) / np.maximum(energy.sum(-1), 1e-300))


def _stack(signals: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The common shape of analytic signals that differ in their filters, size, phase and a little in time."""
    spectra = fft.fft(signals / np.linalg.norm(signals, axis=1, keepdims=True))
    size = spectra.shape[1]
    # Starting from the signal with the most typical envelope keeps a faulty one from setting the shape.
    shapes = np.abs(fft.ifft(spectra))
    typical = np.argmax(shapes @ np.median(shapes, axis=0))
    common = spectra[typical] * np.exp(-1j * np.angle(filters[typical]))
    for _ in range(3):
        scaled = filters / np.linalg.norm(filters * common, axis=1, keepdims=True)
        products = spectra * (scaled * common).conj()
        match = np.abs(fft.fftshift(fft.ifft(products), axes=1))
        lags = match.argmax(1) + vertex(match, match.argmax(1)) - size // 2
        shifts = np.exp(2j * np.pi * fft.fftfreq(size) * lags[:, None])
        likeness = (products * shifts).sum(1)
        weights = np.abs(likeness) ** 2
        passed = (weights * np.abs(likeness) ** 2) @ np.abs(scaled) ** 2
        common = (
            (weights * likeness.conj()) @ (spectra * shifts * scaled.conj()) / (passed + 1e-4 * passed.max())
        )
    return np.asarray(fft.ifft(common))


def _before_absorption(signal: np.ndarray, in_water: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The `signal` with its spectrum times exp(α f), as tissue absorbs in proportion to the frequency f.

    α is fitted to the log spectra of the signals `in_water`, each of which has a size of its own and has
    passed one of the `filters`. Where a filter splits the band in two, the balance of the two parts decides
    the shape of the correlation, and with it the cycle that is picked.
    """
    spectrum, cycles = fft.fft(signal), fft.fftfreq(len(signal))
    band = cycles[np.abs(spectrum) > _BAND_EDGE * np.abs(spectrum).max()]
    expected = np.abs(spectrum * filters) + 1e-30
    weights = expected**2 / np.sum(expected**2, axis=1, keepdims=True)
    lever = cycles - (weights @ cycles)[:, None]
    excess = np.log((np.abs(fft.fft(in_water)) + 1e-30) / expected)
    slope = np.sum(weights * lever * excess) / max(np.sum(weights * lever**2), 1e-30)
    return np.asarray(fft.ifft(spectrum * np.exp(slope * np.clip(cycles, band.min(), band.max()))))
