"""Gating traces in time, transforming them, and choosing the frequencies worth inverting."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.signals.pulse import cut, levelled

# Signal-to-noise ratios, in amplitude: what a frequency should have, and the least that is of any use.
_CLEAN, _USABLE = 8.0, 3.0
# The band ends where the amplitude falls to this share of its peak.
_BAND_EDGE = 0.7
_LARGEST_STEP = 1.2


@dataclass(frozen=True)
class Gate:
    """A window that opens over `rise` samples, stays open for `hold` and closes over `fall`."""

    rise: int
    hold: int
    fall: int

    @property
    def weights(self) -> np.ndarray:
        opening, closing = (np.sin(np.pi / 2 * (np.arange(n) + 0.5) / n) ** 2 for n in (self.rise, self.fall))
        return np.concatenate([opening, np.ones(self.hold), closing[::-1]])


def gated_spectra(traces: np.ndarray, opens: np.ndarray, gate: Gate, cycles: np.ndarray) -> np.ndarray:
    """Σₙ w[n] p[n] exp(+2πi ν n) for each row and each frequency ν in `cycles` a sample.

    That is the amplitude that goes with the time factor exp(−iωt). A row's gate is fully open at `opens`.
    """
    weights, starts = gate.weights, opens.astype(int) - gate.rise
    windows = cut(levelled(traces), starts, len(weights))
    basis = weights[:, None] * np.exp(2j * np.pi * np.outer(np.arange(len(weights)), cycles))
    # Blind to the window's own mean, which is whatever a drifting baseline has there.
    basis -= np.outer(weights, basis.sum(0)) / weights.sum()
    spectra = (windows.astype(np.float32, copy=False) @ basis.astype(np.complex64).view("f4")).view("c8")
    return np.asarray(spectra * np.exp(2j * np.pi * np.outer(starts, cycles)))


def choose_frequencies(
    grid: np.ndarray, signal: np.ndarray, noise: np.ndarray, reach: float, highest: float
) -> np.ndarray:
    """A rising ladder of frequencies, from amplitude spectra on `grid`; empty if none is usable.

    It starts where the pulse's band does, or lower if the starting image can `reach` only that far without
    cycle skipping, and ends with the band, or at `highest`. Each rung prepares the image for the next.
    """
    peak = int(np.argmax(signal - noise))
    usable = _run(signal > _USABLE * noise, peak, grid)
    if usable is None or highest < usable[0]:
        return np.empty(0)
    clean = _run(signal > _CLEAN * noise, peak, grid) or usable
    strong = _run(signal > _BAND_EDGE * signal[peak], peak, grid) or usable
    top = min(strong[1], clean[1], highest)
    bottom = max(min(max(strong[0], clean[0]), reach, top / _LARGEST_STEP), usable[0])
    steps = int(np.ceil(np.log(top / bottom) / np.log(_LARGEST_STEP) - 0.25))
    return np.geomspace(bottom, top, max(steps, 0) + 1)


def _run(good: np.ndarray, inside: int, grid: np.ndarray) -> tuple[float, float] | None:
    """The ends of the unbroken run of `good` frequencies about number `inside`."""
    if not good[inside]:
        return None
    first = np.flatnonzero(~good[:inside]).max(initial=-1) + 1
    last = inside + np.flatnonzero(~good[inside:]).min(initial=len(good) - inside) - 1
    return float(grid[first]), float(grid[last])
