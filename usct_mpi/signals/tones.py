"""Continuous tones in a shot's traces, as from a switching power supply or a radio station."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter

from usct_mpi.signals.pulse import levelled, vertex

_SEARCHED_TRACES, _MOST_TONES = 16, 8
_FEWEST_SAMPLES = 128
# A tone's line has this many times the power of the bins around it. Slower ones count as baseline.
_PROMINENCE, _AROUND, _FEWEST_CYCLES = 10.0, 21, 4
# A weaker line than this share of the spectrum's peak, in power, disturbs nothing.
_WEAKEST = 1e-2
_PARTS = 4


def find_tones(traces: np.ndarray) -> np.ndarray:
    """The frequencies, in cycles a sample and strongest first, of narrow lines that last the whole record."""
    count, recorded = traces.shape[1], np.flatnonzero(traces[:, :: max(traces.shape[1] // 16, 1)].any(1))
    if count < _FEWEST_SAMPLES or not len(recorded):
        return np.empty(0)
    rows = levelled(traces[recorded[:: -(-len(recorded) // _SEARCHED_TRACES)]])
    rows /= np.maximum(np.abs(rows).max(1, keepdims=True), 1e-30)
    size = fft.next_fast_len(count, real=True)
    power = _power(rows, size)
    power[:_FEWEST_CYCLES] = 0
    floor = np.maximum(_PROMINENCE * median_filter(power, _AROUND, mode="mirror"), _WEAKEST * power.max())
    lines = np.flatnonzero((power > floor) & (power == maximum_filter1d(power, 5)))
    lines = lines[(lines > _FEWEST_CYCLES) & (lines < len(power) - 2)]
    if not len(lines):
        return np.empty(0)
    lines = lines[np.argsort(-power[lines])][:_MOST_TONES]
    near = np.log(_power(rows, 4 * size) + 1e-30)[4 * lines[:, None] + np.arange(-4, 5)]
    cycles = (4 * lines - 4 + near.argmax(1) + vertex(near, near.argmax(1))) / (4 * size)
    return np.asarray(cycles[_lasting(rows, cycles)])


def without_tones(traces: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Each row less its least-squares fit by these tones, whose size and phase may drift along the row."""
    count = traces.shape[1]
    time = np.linspace(-1, 1, count)[:, None]
    angles = 2 * np.pi * np.outer(np.arange(count), cycles)
    tones = np.hstack([wave * time**degree for wave in (np.cos(angles), np.sin(angles)) for degree in (0, 1)])
    # The baseline is fitted too, so that it does not leak into the tones.
    fit = np.linalg.pinv(np.hstack([tones, time**0, time]), 1e-6)[:-2]
    return np.asarray(traces - (traces @ fit.T.astype(np.float32)) @ tones.T.astype(np.float32))


def _power(rows: np.ndarray, size: int) -> np.ndarray:
    """The median power spectrum of the rows, in which one noisy row makes no line."""
    spectra = fft.rfft(rows * np.hanning(rows.shape[1]).astype(np.float32), size)
    return np.asarray(np.median(spectra.real**2 + spectra.imag**2, axis=0))


def _lasting(rows: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """A long burst in a short record has a narrow spectrum too, but is missing from some part of the row."""
    length = rows.shape[1] // _PARTS
    parts = rows[:, : _PARTS * length].reshape(len(rows), _PARTS, length)
    probes = np.hanning(length)[:, None] * np.exp(2j * np.pi * np.outer(np.arange(length), cycles))
    sizes = np.abs(parts @ probes)
    return np.asarray(sizes.min(1).sum(0) > 0.5 * sizes.mean(1).sum(0))
