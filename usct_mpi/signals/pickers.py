"""Timing the first arrival in each of many traces, to a fraction of a sample.

Traces are rows; times are in samples from a row's start. No pick comes before its row's `earliest`.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from usct_mpi.signals.pulse import Pulse, analytic, cut, noise_level, vertex

# An arrival stands this many standard deviations above the noise, and has this share of the strongest's size.
_NOISE_MARGIN = 5.0
_WEAKEST_SHARE = 0.05
# The first break is where the envelope reaches this share of the first arrival's own peak.
_BREAK_LEVEL = 0.25
# Correlation is timed where it stands this far above the noise, but no lower than this share of its peak.
_EDGE_MARGIN, _LOWEST_EDGE = 8.0, 0.12
# The pulse's spectrum is flattened down to this share of its peak, which shortens the correlation.
_WHITENING = 0.25


class Match(NamedTuple):
    """The first peak of each trace's analytic correlation with the pulse; `lag` is NaN where there is none.

    `lag` is the onset according to the envelope, and `phase` the carrier's phase there. `edge_phase` is read
    `lead` samples earlier: noisier, but less disturbed by later arrivals. `rate` is the carrier's frequency,
    in radians a sample, and `clean_rate` what it would be in water.
    """

    lag: np.ndarray
    phase: np.ndarray
    edge_phase: np.ndarray
    lead: np.ndarray
    rate: np.ndarray
    clean_rate: np.ndarray
    amplitude: np.ndarray
    noise: np.ndarray


class _Arrival(NamedTuple):
    """Filtered traces and their first peaks.

    `clean` is the expected pulse after the same filter, centred, and `side_lobe` the height of its precursor.
    """

    signal: np.ndarray
    envelope: np.ndarray
    peak: np.ndarray
    found: np.ndarray
    noise: np.ndarray
    clean: np.ndarray
    side_lobe: np.ndarray


def correlate(
    traces: np.ndarray, pulse: Pulse, earliest: np.ndarray, filters: np.ndarray | float = 1.0, before: int = 0
) -> Match:
    """Cross-correlate with the pulse. The first peak counts, though a later one may be much higher.

    It is timed as far down its leading edge as the noise allows, since that is what rays predict. `filters`
    are what each row's faces do to the pulse, as DFTs of `padded_size`. Matching them too gives the time
    between the faces' centres, so that the early wave between their edges is not taken for an arrival.

    The correlation rises up to a pulse's duration ahead of the onset, so for arrivals that early in their
    rows it has to begin `before` the rows do.
    """
    spectra = np.atleast_2d(pulse.spectrum(padded_size(traces.shape[1], pulse)) * filters)
    sizes = np.abs(spectra)
    weights = 1 / (sizes + _WHITENING * sizes.max(1, keepdims=True))
    weights /= np.mean(weights * sizes**2, axis=1, keepdims=True)
    arrival = _first_arrival(traces, spectra, spectra.conj() * weights, earliest, before)
    top = cut(arrival.signal, arrival.peak - 1, 3)
    amplitude = np.abs(top[:, 1])
    level = _EDGE_MARGIN * arrival.noise / np.maximum(amplitude, 1e-30)
    level = np.minimum(np.maximum(level, np.maximum(_LOWEST_EDGE, 2 * arrival.side_lobe)), 0.5)
    edge = _rise(arrival, level, len(pulse.samples))
    last_below = np.floor(np.nan_to_num(edge)).astype(int)
    first, second = cut(arrival.signal, last_below, 2).T
    lead, own_phase, clean_rate = _leading_edge(arrival.clean, level, len(pulse.samples))
    edge_phase = np.angle(first) + (edge - last_below) * np.angle(second * first.conj()) - own_phase
    rate = np.angle((top[:, 1:] * top[:, :-1].conj()).sum(1))
    phase = np.angle(top[:, 1]) + rate * (edge + lead - arrival.peak)
    return Match(edge + lead - before, phase, edge_phase, lead, rate, clean_rate, amplitude, arrival.noise)


def _leading_edge(clean: np.ndarray, level: np.ndarray, longest: int) -> tuple[np.ndarray, ...]:
    """Of a clean pulse: how far ahead of its peak it passes `level`, its phase there, and its carrier's rate.

    The phase is relative to that of a steady tone at this rate.
    """
    edge = clean[:, clean.shape[1] // 2 :: -1][:, : longest + 1]
    rate = -np.angle(edge[:, 1] * edge[:, 0].conj())
    height = np.minimum.accumulate(np.abs(edge) / np.abs(edge[:, :1]), axis=1)
    last = np.clip((height > level[:, None]).sum(1) - 1, 0, edge.shape[1] - 2)
    rows = np.arange(len(level)) % len(edge)
    above, below = height[rows, last], height[rows, last + 1]
    part = np.clip((above - level) / np.maximum(above - below, 1e-9), 0, 1)
    before, after = (edge[rows, at] * np.exp(1j * rate * at) for at in (last, last + 1))
    return last + part, np.angle(before) + part * np.angle(after * before.conj()), rate[rows]


def first_break(traces: np.ndarray, pulse: Pulse, earliest: np.ndarray) -> np.ndarray:
    """Where the envelope first rises out of the noise, as in Ali et al. 2019.

    The level is a share of the first arrival's own peak. A fixed level would pick weak arrivals late.
    """
    arrival = _first_in_band(traces, pulse, earliest)
    return _rise(arrival, _BREAK_LEVEL, pulse.duration)


def aic(traces: np.ndarray, pulse: Pulse, earliest: np.ndarray) -> np.ndarray:
    """The split into noise and signal that minimises AIC(k) = k log σ²[:k] + (n − k) log σ²[k:].

    The n samples end at the first arrival's peak. The variances are taken of the analytic signal, which
    makes AIC smooth enough to interpolate, and have a floor that scales with the peak, without which the
    pick would move with the noise level.
    """
    arrival = _first_in_band(traces, pulse, earliest)
    count = 2 * pulse.duration
    power = cut(arrival.envelope, arrival.peak + 1 - count, count).astype(float) ** 2
    energy = np.cumsum(power / np.maximum(power[:, -1:], 1e-60) + 0.1**2, axis=1)
    k = np.arange(1, count)
    before, after = energy[:, :-1], energy[:, -1:] - energy[:, :-1]
    criterion = k * np.log(before / k) + (count - k) * np.log(after / (count - k))
    best = criterion.argmin(1)
    return np.where(arrival.found, arrival.peak + 1.5 - count + best + vertex(criterion, best), np.nan)


ONSET_PICKERS = {"first-break": first_break, "aic": aic}
# The first is the default.
PICKERS = ("correlation", *ONSET_PICKERS)


def padded_size(length: int, pulse: Pulse) -> int:
    """The length of the DFTs with which traces of this `length` are filtered."""
    return int(fft.next_fast_len(length + len(pulse.samples), real=True))


def _first_in_band(traces: np.ndarray, pulse: Pulse, earliest: np.ndarray) -> _Arrival:
    """The first arrival after a zero-phase band-pass filter, which is too gentle to ring ahead of it."""
    size = padded_size(traces.shape[1], pulse)
    offset = np.abs(fft.fftfreq(size)) - 1 / pulse.period
    response = np.exp(-0.5 * (offset * min(pulse.width, 2 * pulse.period)) ** 2).astype(np.float32)
    return _first_arrival(traces, pulse.spectrum(size)[None], response, earliest)


def _first_arrival(
    traces: np.ndarray, spectra: np.ndarray, response: np.ndarray, earliest: np.ndarray, before: int = 0
) -> _Arrival:
    """The first peak of the filtered envelope that is neither noise nor a side lobe of a later one.

    `spectra` are the pulses expected: one for each row, or one for all. The result begins `before` the rows.
    """
    signal = analytic(traces, response, before)
    envelope, earliest = np.abs(signal), earliest + before
    noise = noise_level(envelope[:, before:], 0.25)
    clean = fft.fftshift(fft.ifft(spectra * response), axes=1)
    shape = np.abs(clean)
    shape /= shape.max(1, keepdims=True)
    reach = max(np.count_nonzero(shape > 0.5, axis=1).min() // 3, 1)
    side_lobe = _side_lobe(shape)
    share = np.clip(1.5 * side_lobe, _WEAKEST_SHARE, (1 + side_lobe) / 2)
    heights = envelope * (_is_peak(envelope, reach) & (np.arange(envelope.shape[1]) >= earliest[:, None]))
    heights[:, [0, -1]] = 0
    arrivals = heights > np.maximum(_NOISE_MARGIN * noise, share * heights.max(1))[:, None]
    return _Arrival(signal, envelope, arrivals.argmax(1), arrivals.any(1), noise, clean, side_lobe)


def _side_lobe(shape: np.ndarray) -> np.ndarray:
    """The height of the highest lobe or shoulder ahead of each row's peak, which is 1.

    A shoulder is where, going back, the envelope falls less than half as fast as it did at half height.
    """
    count = shape.shape[1] // 4
    ahead = cut(shape, shape.argmax(1) + 1 - count, count)[:, ::-1]
    kept = ahead[:, 1:] / np.maximum(ahead[:, :-1], 1e-9)
    beyond = np.logical_or.accumulate(ahead[:, 1:] < 0.5, axis=1)
    at_half = np.take_along_axis(kept, beyond.argmax(1)[:, None], 1)
    lobes = (ahead > 1.03 * np.minimum.accumulate(ahead, axis=1))[:, 1:]
    return np.asarray(ahead[:, 1:].max(1, initial=0, where=lobes | (beyond & (kept**2 > at_half))))


def _rise(arrival: _Arrival, share: np.ndarray | float, longest: int) -> np.ndarray:
    """When the envelope last passed `share` of the peak, in the `longest` samples before it."""
    rise = cut(arrival.envelope, arrival.peak - longest, longest + 2)
    before, at, after = rise[:, -3:].T
    level = share * (at + 0.25 * (after - before) * vertex(rise, np.full(len(rise), longest)))
    below = rise[:, :-1] < level[:, None]
    last = longest - below[:, ::-1].argmax(1)
    low, high = cut(rise, last, 2).T
    crossing = arrival.peak - longest + last + (level - low) / np.maximum(high - low, 1e-30)
    return np.where(arrival.found & below.any(1), crossing, np.nan)


def _is_peak(envelope: np.ndarray, reach: int) -> np.ndarray:
    return np.asarray(envelope == maximum_filter1d(envelope, 2 * reach + 1))
