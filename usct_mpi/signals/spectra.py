"""Gating traces in time, and transforming them."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.core.scan import Scan
from usct_mpi.parallel.world import Comm
from usct_mpi.signals import screening
from usct_mpi.signals.pulse import cut, levelled
from usct_mpi.signals.traces import Clock, Rows, map_shots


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


@dataclass(frozen=True)
class Gating:
    """Each pair's gate is open `early` samples before its onset, which is in seconds on the traces' clock.

    `usable` marks the pairs worth transforming.
    """

    gate: Gate
    onsets: np.ndarray
    early: float
    usable: np.ndarray


def gated_spectra(traces: np.ndarray, opens: np.ndarray, gate: Gate, cycles: np.ndarray) -> np.ndarray:
    """Σₙ w[n] p[n] exp(+2πi ν n) for each row and each frequency ν in `cycles` a sample.

    That is the amplitude that goes with the time factor exp(−iωt). A row's gate is fully open at `opens`.
    """
    weights, starts = gate.weights, opens.astype(int) - gate.rise
    windows = cut(levelled(traces), starts, len(weights))
    basis = weights[:, None] * np.exp(2j * np.pi * np.outer(np.arange(len(weights)), cycles))
    # This takes out the window's mean, and with it a drifting baseline.
    basis -= np.outer(weights, basis.sum(0)) / weights.sum()
    spectra = (windows.astype(np.float32, copy=False) @ basis.astype(np.complex64).view("f4")).view("c8")
    return np.asarray(spectra * np.exp(2j * np.pi * np.outer(starts, cycles)))


def scan_spectra(scan: Scan, gating: Gating, frequencies: np.ndarray, comm: Comm) -> np.ndarray:
    """(frequencies, transmitters, receivers); NaN for unusable, silent or clipped traces. Collective."""
    clock, gate = Clock.of(scan), gating.gate
    opens = clock.samples(gating.onsets) - gating.early
    held = min(gate.hold, clock.count)

    def work(rows: Rows, shots: slice) -> np.ndarray:
        start = opens[shots].ravel()
        recorded = cut(rows.recorded, np.clip(start.astype(int), 0, clock.count - held), held)
        spectra = gated_spectra(rows.traces, start, gate, frequencies / clock.rate)
        return np.column_stack([*screening.extremes(recorded), spectra])

    found = map_shots(scan, work, 2 + len(frequencies), np.complex64, comm)
    swing, repeats, spectra = found[0].real, found[1].real, np.ascontiguousarray(found[2:])
    spectra *= np.exp(2j * np.pi * frequencies * clock.start)[:, None, None]
    spectra[:, ~gating.usable | (repeats == held) | screening.clipped_pairs(swing, repeats)] = np.nan
    return spectra
