"""Fitting a scanner's geometry and delays to arrival times through water:

    t[i, j] = |x[i] − y[j]| / speed + system_delay + transmitter_delays[i] + receiver_delays[j]

by Gauss-Newton steps with Cauchy weights. Weak priors settle what the array's shape leaves open.
"""

from dataclasses import dataclass, replace
from enum import Flag, auto
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from usct_mpi.core import geometry
from usct_mpi.core.scan import Scan, distances
from usct_mpi.signals import pairs

_PAIRS_AN_ELEMENT = 64
_FINEST_TIME = 1e-10
# Prior standard deviations.
_SLOWNESS, _SYSTEM_DELAY, _ELEMENT_DELAY, _POSITION = 2e-5, 1e-4, 1e-6, 2e-4


class Free(Flag):
    """What a fit may change besides the speed and the system delay."""

    NOTHING = 0
    TRANSMITTER_DELAYS = auto()
    RECEIVER_DELAYS = auto()
    POSITIONS = auto()
    DELAYS = TRANSMITTER_DELAYS | RECEIVER_DELAYS


@dataclass(frozen=True)
class Timing:
    """The terms of the formula above; `scatter` is the robust RMS of what they left unexplained."""

    transmitters: np.ndarray
    receivers: np.ndarray
    speed: float
    system_delay: float
    transmitter_delays: np.ndarray
    receiver_delays: np.ndarray
    scatter: float = np.inf

    @classmethod
    def nominal(cls, scan: Scan, speed: float) -> "Timing":
        """The scan's stated positions, with no delays."""
        no_delays = np.zeros(len(scan.transmitters)), np.zeros(len(scan.receivers))
        return cls(scan.transmitters, scan.receivers, speed, 0.0, *no_delays)

    @property
    def distances(self) -> np.ndarray:
        return distances(self.transmitters, self.receivers)

    @property
    def delays(self) -> np.ndarray:
        return np.asarray(self.system_delay + self.transmitter_delays[:, None] + self.receiver_delays)

    @property
    def times(self) -> np.ndarray:
        return self.distances / self.speed + self.delays


def fit_timing(times: np.ndarray, start: Timing, free: Free, precision: float = 0.0) -> Timing:
    """Fit the speed, the system delay and what is `free` to a table of times.

    The array as a whole keeps its place and size: a rigid motion changes no time, and a change of size is
    equivalent to one of speed. The times are taken to have an error of at least `precision`, in s.
    """
    chosen, numbers = _some_pairs(times), _element_numbers(start)
    timing, total = start, 0.0
    for _ in range(8):
        jacobian, prior, predicted = _linearised(timing, chosen, free, numbers)
        residual = times[chosen] - predicted
        noise = max(pairs.scatter(residual), _FINEST_TIME)
        if noise > 0.97 * timing.scatter and timing is not start:
            break
        weights = 1 / np.hypot(max(noise, precision), residual / 2.5)
        system = sparse.vstack([sparse.diags(weights) @ jacobian, sparse.diags(1 / prior)], "csr")
        scale = 1 / np.sqrt(np.asarray(system.power(2).sum(0)).ravel())
        target = np.concatenate([weights * residual, -total / prior])
        step = scale * lsmr(system @ sparse.diags(scale), target, atol=1e-5, btol=1e-5, maxiter=200)[0]
        timing, total = replace(_stepped(timing, step, numbers), scatter=noise), total + step
    timing = _anchored(timing, start, numbers) if Free.POSITIONS in free else timing
    return replace(timing, scatter=max(pairs.scatter(times - timing.times), _FINEST_TIME))


def fit_beside_object(
    times: np.ndarray, start: Timing, free: Free, precision: float = 0.0
) -> tuple[Timing, np.ndarray]:
    """`fit_timing` on the pairs that cross only water, and which those are.

    The outermost pairs are taken to pass beside the object. Pairs further in join while most agree.
    """
    clearance = np.where(np.isfinite(times), geometry.clearance(start.transmitters, start.receivers), -1)
    limits = np.quantile(clearance[clearance >= 0], [0.85, 0.77, 0.68, 0.55, 0.4]) * (1 - 1e-6)
    water = (clearance >= limits[0]) | (_outermost_of_each(clearance) & (clearance >= limits[-1]))
    timing = fit_timing(np.where(water, times, np.nan), start, free, precision)
    tolerance = 4 * max(timing.scatter, precision)
    for outer, inner in pairwise(limits):
        band = (clearance < outer) & (clearance >= inner)
        agree = band & (np.abs(times - timing.times) < tolerance)
        if agree.sum() <= 0.6 * band.sum() and Free.POSITIONS in free:
            # The pairs so far see each element from few sides, so the band may need other positions.
            trial = fit_timing(np.where(water | band, times, np.nan), timing, free, precision)
            agree = band & (np.abs(times - trial.times) < tolerance)
        if agree.sum() <= 0.6 * band.sum():
            break
        water |= agree
        timing = fit_timing(np.where(water, times, np.nan), timing, free, precision)
    return timing, water & (np.abs(times - timing.times) < tolerance)


def aligned(moved: np.ndarray, nominal: np.ndarray) -> tuple[np.ndarray, float]:
    """`moved` after the rigid motion and the scaling that bring it closest to `nominal`, and that scale."""
    centred, centre = moved - moved.mean(0), nominal.mean(0)
    left, stretch, right = np.linalg.svd(centred.T @ (nominal - centre))
    scale = float(((nominal - centre) ** 2).sum() / stretch.sum())
    return centre + scale * centred @ left @ right, scale


def _outermost_of_each(clearance: np.ndarray) -> np.ndarray:
    """Each element's own outermost pairs. In a bowl, some elements have none among the array's outermost."""
    rows, columns = (np.quantile(clearance, 0.9, axis=axis, keepdims=True) for axis in (1, 0))
    return np.asarray(clearance >= (1 - 1e-6) * np.minimum(rows, columns))


def _some_pairs(times: np.ndarray) -> tuple[np.ndarray, ...]:
    """A fixed random sample of the measured pairs, so that the cost grows only with the element count."""
    measured = np.flatnonzero(np.isfinite(times))
    count = min(len(measured), _PAIRS_AN_ELEMENT * sum(times.shape))
    return np.unravel_index(np.sort(np.random.default_rng(0).permutation(measured)[:count]), times.shape)


def _element_numbers(timing: Timing) -> np.ndarray:
    """A number for each transmitter and then each receiver. Those at one place share it, and move as one."""
    points = np.vstack([timing.transmitters, timing.receivers]).round(9)
    return np.unique(points, axis=0, return_inverse=True)[1].ravel()


def _linearised(
    timing: Timing, chosen: tuple[np.ndarray, ...], free: Free, numbers: np.ndarray
) -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray]:
    """The Jacobian, the priors and the times. Unknowns: slowness, system delay, element delays, positions."""
    i, j = chosen
    (senders, ndim), listeners = timing.transmitters.shape, len(timing.receivers)
    path = timing.transmitters[i] - timing.receivers[j]
    length, one = np.linalg.norm(path, axis=1), np.ones(len(i))
    entries = [(0 * i, length), (0 * i + 1, one)]
    if Free.TRANSMITTER_DELAYS in free:
        entries += [(2 + i, one)]
    if Free.RECEIVER_DELAYS in free:
        entries += [(2 + senders + j, one)]
    prior = [_SLOWNESS, _SYSTEM_DELAY] + [_ELEMENT_DELAY] * (senders + listeners)
    if Free.POSITIONS in free:
        for axis, slope in enumerate(path.T / length / timing.speed):
            entries += [(len(prior) + ndim * numbers[i] + axis, slope)]
            entries += [(len(prior) + ndim * numbers[senders + j] + axis, -slope)]
    prior += [_POSITION] * ndim * (numbers.max() + 1)
    columns, values = (np.stack(part, 1).ravel() for part in zip(*entries, strict=True))
    rows = len(entries) * np.arange(len(i) + 1)
    delays = timing.system_delay + timing.transmitter_delays[i] + timing.receiver_delays[j]
    jacobian = sparse.csr_matrix((values, columns, rows), (len(i), len(prior)))
    return jacobian, np.array(prior), length / timing.speed + delays


def _stepped(timing: Timing, step: np.ndarray, numbers: np.ndarray) -> Timing:
    senders, listeners = len(timing.transmitters), len(timing.receivers)
    (slowness, delay), sent, heard, moves = np.split(step, np.cumsum([2, senders, listeners]))
    moves = moves.reshape(-1, timing.transmitters.shape[1])[numbers]
    return Timing(
        timing.transmitters + moves[:senders],
        timing.receivers + moves[-listeners:],
        1 / (1 / timing.speed + slowness),
        timing.system_delay + delay + sent.mean() + heard.mean(),
        timing.transmitter_delays + sent - sent.mean(),
        timing.receiver_delays + heard - heard.mean(),
    )


def _anchored(timing: Timing, start: Timing, numbers: np.ndarray) -> Timing:
    """The array moved back to the place of `start`, and scaled so that its pairs are as long as those.

    Moving the transmitters in and the receivers out hardly changes a time, so a fit may do that freely. The
    mean radius would then change with the side that has more elements, and the speed with it.
    """
    first = np.unique(numbers, return_index=True)[1]
    moved, nominal = (np.vstack([each.transmitters, each.receivers])[first] for each in (timing, start))
    positions, rough_scale = aligned(moved, nominal)
    lengths, centre = start.distances, nominal.mean(0)
    scale = float(np.vdot(lengths, lengths) / np.vdot(lengths, timing.distances))
    positions = centre + (positions - centre) * scale / rough_scale
    transmitters, receivers = np.split(positions[numbers], [len(start.transmitters)])
    return replace(timing, transmitters=transmitters, receivers=receivers, speed=timing.speed * scale)
