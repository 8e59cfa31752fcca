"""The first arrival of every pair of one slice, on the scanner's own clock."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, distances
from usct_mpi.parallel.world import Comm
from usct_mpi.signals import pairs, screening
from usct_mpi.signals.pickers import ONSET_PICKERS, correlate, padded_size
from usct_mpi.signals.pulse import cut
from usct_mpi.signals.survey import Survey
from usct_mpi.signals.traces import Clock, Rows, map_shots

# Closer pairs, in wavelengths, hear each other's near field and electrical crosstalk.
_NEAREST_PAIR = 2.0
# Tissue changes the time along a path by less than this share.
_LARGEST_CHANGE = 0.1


@dataclass(frozen=True)
class Arrivals:
    """Tables (transmitters, receivers), NaN where no arrival was found. Times are in seconds.

    `onset` is from the correlation's envelope. `phase` and `edge_phase` are the carrier's phase at that time,
    extrapolated from the peak and from the leading edge, and `rate` is its angular frequency. `breaks` are
    the times of another picker, if one was asked for. `tone` is the frequency of any continuous tone that was
    removed. The methods' argument `phases` is the phase that each pair's elements add to the carrier.
    """

    onset: np.ndarray
    phase: np.ndarray
    edge_phase: np.ndarray
    rate: np.ndarray
    amplitude: np.ndarray
    noise: np.ndarray
    breaks: np.ndarray | None
    clipped: np.ndarray
    dead: pairs.Effects
    tone: float

    @property
    def jitter(self) -> np.ndarray:
        """The standard deviation that noise gives the `peak_times`."""
        return np.asarray(self.noise / self.amplitude / self.rate)

    def picks(self, phases: np.ndarray) -> np.ndarray:
        return self.onset - self.slip(phases) if self.breaks is None else self.breaks

    def peak_times(self, phases: np.ndarray) -> np.ndarray:
        """Times from the peak's phase: the most precise for a lone arrival, and so used to calibrate."""
        return np.asarray(self.onset - _wrapped(self.phase - phases) / self.rate)

    def slip(self, phases: np.ndarray) -> np.ndarray:
        """The time by which the envelope lags the carrier. It is zero unless the pulse is deformed."""
        return np.asarray(_wrapped(self.edge_phase - phases) / self.rate)


def find_arrivals(scan: Scan, survey: Survey, picker: str, comm: Comm) -> Arrivals:
    """Search each trace around the time at which the pulse would come through water. Collective."""
    pulse, moveout = survey.pulse, survey.moveout
    clock = Clock.of(scan)
    distance = distances(scan.transmitters, scan.receivers)
    expected = clock.samples(moveout.times(distance))
    leeway = _LARGEST_CHANGE * distance / moveout.speed * clock.rate + 2 * pulse.period + pulse.width
    # Half of a window lies before the arrival, and gives the noise level.
    length = min(2 * int(leeway.max() + len(pulse.samples)), clock.count)
    starts = np.clip(expected - length // 2, 0, clock.count - length).astype(int)

    apart = distance > _NEAREST_PAIR * moveout.speed * pulse.period / clock.rate
    before = int(np.clip(pulse.duration - expected[apart].min(initial=np.inf), 0, pulse.duration))

    def work(rows: Rows, shots: slice) -> np.ndarray:
        start = starts[shots].ravel()
        windows, earliest = cut(rows.traces, start, length), (expected - leeway)[shots].ravel() - start
        filters = survey.face_filter.spectra(shots, padded_size(length, pulse))
        match = correlate(windows, pulse, earliest, filters, before)
        other = ONSET_PICKERS[picker](windows, pulse, earliest) if picker in ONSET_PICKERS else match.lag
        late = start + match.lag - expected[shots].ravel()
        clipping = screening.extremes(_from(cut(rows.recorded, start, length), earliest))
        return np.stack([late, *match[1:], other - match.lag, *clipping, rows.tone], 1)

    tables = map_shots(scan, work, 12, np.float32, comm)
    late, phase, edge_phase, lead, rate, clean_rate, amplitude, noise, other, swing, repeats, tone = tables
    onset = expected + late
    first, last = pulse.period, clock.count - pulse.width - pulse.period
    recorded = (repeats < length) & apart & (expected >= first) & (expected < last)
    found = recorded & (np.abs(late) < leeway) & (onset >= first) & (onset < last)
    dead = screening.dead_elements(np.where(found, phase, np.nan), recorded)
    found &= ~dead[0][:, None] & ~dead[1]
    not_silent = np.count_nonzero(repeats < length)
    if np.count_nonzero(found) < max(0.02 * not_silent, 3):
        raise InputError(
            f"only {np.count_nonzero(found)} of {not_silent or found.size} traces hold an arrival where one "
            "is expected; check start_time and the positions, and that any water shot is from the same "
            "scanner"
        )
    missing = np.where(found, 0, np.nan).astype(np.float32)
    rate = clean_rate * _smoothed(rate / clean_rate + missing, scan)
    return Arrivals(
        clock.times(onset) + missing,
        phase + missing,
        edge_phase + rate * lead + missing,
        rate * clock.rate,
        amplitude + missing,
        noise,
        clock.times(onset + other) + missing if picker in ONSET_PICKERS else None,
        screening.clipped_pairs(swing, repeats) & found,
        dead,
        float(pairs.median(tone)) * clock.rate if np.isfinite(tone).any() else 0.0,
    )


def _wrapped(phase: np.ndarray) -> np.ndarray:
    return np.asarray((phase + np.pi) % (2 * np.pi) - np.pi)


def _from(windows: np.ndarray, earliest: np.ndarray) -> np.ndarray:
    """The windows with whatever comes before `earliest`, such as crosstalk, set to their mean."""
    return np.where(np.arange(windows.shape[1]) >= earliest[:, None], windows, windows.mean(1, keepdims=True))


def _smoothed(relative_rate: np.ndarray, scan: Scan) -> np.ndarray:
    """Absorption lowers the frequency smoothly across the array; the quick changes are interference."""
    senders, listeners = (2 * min(count // 12, 15) + 1 for count in relative_rate.shape)
    return pairs.local_mean(
        np.clip(relative_rate, 0.5, 1.5), scan.transmitters, scan.receivers, (senders, listeners)
    )
