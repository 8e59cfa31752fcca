"""Choosing the frequencies at which a slice's traces are worth inverting."""

import logging

import numpy as np

from usct_mpi.core.scan import Scan
from usct_mpi.core.units import format_frequency
from usct_mpi.parallel.world import Comm
from usct_mpi.signals import pairs
from usct_mpi.signals.picks import Picks
from usct_mpi.signals.spectra import Gating, gated_spectra
from usct_mpi.signals.traces import Clock, sample_shots

_log = logging.getLogger(__name__)

# Signal-to-noise ratios, in amplitude: wanted at the highest frequency, wanted at the lowest, and the least
# that is of any use. The lowest needs less, as it only has to bring the image within half a cycle.
_CLEAN, _ROUGH, _USABLE = 15.0, 8.0, 3.0
# Shares of the peak amplitude: at the ends of the band's core, and at the highest frequency that is used.
_CORE, _UPPER_EDGE = 0.7, 0.1
# Frequencies under this share of the highest add time and no safety, unless the object's delays are large.
_LOWEST_SHARE = 0.25
# From one frequency to the next is at most this factor, and at most this share of the highest.
_LARGEST_FACTOR, _LARGEST_STEP = 1.2, 1 / 14
# Bent rays leave about this share of the object's largest delays unexplained.
_RAY_ERROR = 0.3
# Beyond this many wavelengths from one element to the next, the data no longer determine the image.
_WIDEST_PITCH = 2.0


def frequencies_for(picks: Picks, gating: Gating, max_frequency: float, comm: Comm) -> np.ndarray:
    """`choose_frequencies` for one slice; if none is usable, a warning says why. Collective."""
    grid, signal, noise = _band(picks, gating, comm)
    # A start that is a quarter of a period off is safe; at half a period it is lost.
    reach = 1 / max(4 * _RAY_ERROR * np.nanquantile(np.abs(picks.excess), 0.95), 1e-12)
    resolved = highest_frequency(picks.scan)
    whole = choose_frequencies(grid, signal, noise, reach, np.inf, resolved)
    if not len(whole):
        _log.warning("the traces are too noisy for the wave methods, so they give travel times but no fields")
        return whole
    chosen = choose_frequencies(grid, signal, noise, reach, max_frequency, resolved)
    if not len(chosen):
        _log.warning(
            f"the traces hold too little signal up to {format_frequency(max_frequency)}, so they give no "
            f"fields; allow {format_frequency(whole[0])} or more"
        )
    elif chosen[0] > 2 * reach:
        _log.warning(
            f"the pulse has nothing below {format_frequency(chosen[0])}, and for this object the wave "
            f"methods should start at {format_frequency(reach)}; compare their image with that of the rays"
        )
    return chosen


def highest_frequency(scan: Scan) -> float:
    """The highest frequency at which the array's elements are close enough together."""
    assert scan.water_speed is not None
    return _WIDEST_PITCH * scan.water_speed / min(map(pairs.pitch, (scan.transmitters, scan.receivers)))


def choose_frequencies(
    grid: np.ndarray,
    signal: np.ndarray,
    noise: np.ndarray,
    reach: float,
    highest: float,
    resolved: float = np.inf,
) -> np.ndarray:
    """Rising frequencies, from amplitude spectra on `grid`; none if none is usable.

    They start as low as the noise allows, which guards against cycle skipping. `reach` is the highest
    frequency at which the starting image is safe; if need be, noisier frequencies are used to start there.
    They end with the pulse's band, at `highest`, or at the frequency that the array has `resolved`. That last
    limit gives way if it would leave out the band's core.
    """
    peak = int(np.argmax(signal - noise))
    usable = _run(signal > _USABLE * noise, peak, grid)
    if usable is None or highest < usable[0]:
        return np.empty(0)
    core, upper = (_run(signal > edge * signal[peak], peak, grid) or usable for edge in (_CORE, _UPPER_EDGE))
    clean, rough = (
        _run((signal > ratio * noise) | (signal > _CORE * signal[peak]), peak, grid) or usable
        for ratio in (_CLEAN, _ROUGH)
    )
    least = _LARGEST_FACTOR * max(min(max(core[0], clean[0]), reach), usable[0])
    top = min(upper[1], clean[1], usable[1], highest, max(resolved, least))
    bottom = max(min(max(rough[0], _LOWEST_SHARE * top), reach, top / _LARGEST_FACTOR), usable[0])
    # Equal steps of this measure are equal factors at the bottom, and equal differences further up.
    fine = np.linspace(bottom, top, 200)
    steps = np.cumsum(np.gradient(fine) / np.minimum(np.log(_LARGEST_FACTOR) * fine, _LARGEST_STEP * top))
    count = max(int(np.ceil(np.ptp(steps) - 0.25)), 0) + 1
    return np.interp(np.linspace(steps[-1], steps[0], count)[::-1], steps, fine)


def _run(good: np.ndarray, inside: int, grid: np.ndarray) -> tuple[float, float] | None:
    """The ends of the unbroken run of `good` frequencies around number `inside`."""
    if not good[inside]:
        return None
    first = np.flatnonzero(~good[:inside]).max(initial=-1) + 1
    last = inside + np.flatnonzero(~good[inside:]).min(initial=len(good) - inside) - 1
    return float(grid[first]), float(grid[last])


def _band(picks: Picks, gating: Gating, comm: Comm) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies, and there the typical amplitude of the long paths and of the noise before them."""
    clock, gate = Clock.of(picks.scan), gating.gate
    traces, chosen = sample_shots(picks.scan, comm)
    opens, usable = clock.samples(gating.onsets[chosen]) - gating.early, gating.usable[chosen]
    far = usable & (opens >= np.quantile(opens[usable], 0.6)) if usable.any() else np.ones_like(usable)
    cycles = np.linspace(0.1, 2, 96) / picks.calibration.survey.pulse.period
    cycles = cycles[cycles < 0.45]
    signal, noise = (
        np.median(np.abs(gated_spectra(traces[far], start, gate, cycles)), axis=0)
        for start in (opens[far], opens[far] - len(gate.weights))
    )
    # The record may hold only the end of the gate before the arrival, and only the start of the one on it.
    start = int(np.median(opens[far])) - gate.rise
    before, on = gate.weights[-max(start, 1) :], gate.weights[: max(clock.count - start, 1)]
    return cycles * clock.rate, signal, noise * min(np.linalg.norm(on) / np.linalg.norm(before), 10.0)
