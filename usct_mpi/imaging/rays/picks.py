"""This rank's share of the travel times, as a list of paths."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, distances, is_reciprocal
from usct_mpi.imaging.rays.domain import slowness_bounds
from usct_mpi.imaging.task import Task
from usct_mpi.kernels import eikonal
from usct_mpi.kernels.sweeps import BATCH
from usct_mpi.operators.rays.matrix import Paths
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share

log = logging.getLogger(__name__)

# Leeway on the physical limits of a pick, as a share of the longest time.
_LEEWAY = 0.01
_FEWEST_PICKS = 10


@dataclass(frozen=True)
class Picks:
    """The `paths`, whose elements are numbered as in the scan, and their travel times.

    Where elements both send and receive, a path has up to two picks, one for each direction, and is
    traced once. `times` and `quality` are (paths, picks); a missing pick has quality 0. The paths
    that are `held_out` test the image before they join the fit.
    """

    paths: Paths
    times: np.ndarray
    quality: np.ndarray
    held_out: np.ndarray

    @property
    def fitted_quality(self) -> np.ndarray:
        return np.asarray(self.quality * ~self.held_out[:, None])

    def holding_out(self, share: float, fewest: int, comm: Comm) -> "Picks":
        """With this `share` of the paths held out, unless they would be too few. Collective.

        A hash of the path's time decides, so the choice is the same for any numbering, pose or rank count.
        """
        nanoseconds = np.floor(self.times.max(axis=1) * 1e9 + 1 / np.pi)
        chosen = _hashed(nanoseconds, nanoseconds, 1) < share
        count, paths = comm.allreduce(int(chosen.sum())), comm.allreduce(len(chosen))
        # Exact times in a symmetric scan take few values, so that far too many paths can be chosen at once.
        return replace(self, held_out=chosen) if fewest <= count <= 3 * share * paths else self

    def noise(self, seed: int) -> np.ndarray:
        """A number in [0, 1) for each path, as good as random, and the same on any number of ranks."""
        return _hashed(self.paths.transmitter, self.paths.receiver, seed)


def read_picks(task: Task) -> Picks:
    """Keep the picks that a medium within the speed limits could give. Collective."""
    scan, comm = task.scan, task.comm
    rows = _my_transmitters(scan.transmitters, comm)
    with together(comm):
        times, quality = _both_directions(scan, rows)
    distance = distances(scan.transmitters[rows], scan.receivers)[..., None]
    transmitter, receiver = rows[:, None], np.arange(len(scan.receivers))
    measured = np.isfinite(times) & (times > 0) & (quality > 0) & (distance > 0)
    if is_reciprocal(scan):
        measured &= _traced_from(transmitter, receiver, len(receiver))[..., None]
    least, greatest = slowness_bounds(task.settings, task.water_speed)
    leeway = _LEEWAY * np.ptp(scan.receivers, axis=0).max()
    with np.errstate(invalid="ignore", over="ignore"):
        excess = times * task.water_speed - distance
        usable = measured & (excess >= least * distance - leeway) & (excess <= greatest * distance + leeway)
    _check_enough(comm.allreduce(int(measured.sum())), comm.allreduce(int(usable.sum())), task.water_speed)
    chosen = usable.any(axis=2) & (_hashed(transmitter, receiver, 0) < task.settings.fraction)
    local, receivers = np.nonzero(chosen)
    if comm.allreduce(len(local)) < _FEWEST_PICKS / 2:
        raise InputError(f"a fraction of {task.settings.fraction:g} leaves too few travel times; raise it")
    return Picks(
        Paths(scan.transmitters, scan.receivers, rows[local], receivers),
        np.where(usable, times, 0)[chosen],
        np.where(usable, quality, 0)[chosen],
        np.zeros(len(local), bool),
    )


def _my_transmitters(positions: np.ndarray, comm: Comm) -> np.ndarray:
    """This rank's transmitters: whole batches of the eikonal solver, if there are enough for all ranks."""
    batches = eikonal.batches(positions)
    if len(positions) < BATCH[positions.shape[1]] * comm.size:
        return np.sort(np.concatenate(batches)[my_share(len(positions), comm)])
    # One side of an array takes more sweeps than the other, so batches are dealt to and fro.
    mine = batches[comm.rank :: 2 * comm.size] + batches[2 * comm.size - 1 - comm.rank :: 2 * comm.size]
    return np.sort(np.concatenate(mine))


def _both_directions(scan: Scan, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    blocks = [slice(run[0], run[-1] + 1) if len(run) else slice(0) for run in runs]

    def read(values: Any) -> np.ndarray:
        directions = [np.vstack([values[block] for block in blocks])]
        if is_reciprocal(scan):
            directions.append(np.vstack([values[:, block].T for block in blocks]))
        return np.stack(directions, axis=2).astype(float)

    times = read(scan.travel_times)
    if scan.pick_quality is None:
        return times, np.ones_like(times)
    return times, np.clip(np.nan_to_num(read(scan.pick_quality)), 0, 1)


def _traced_from(transmitter: np.ndarray, receiver: np.ndarray, count: int) -> np.ndarray:
    """Whether a path is traced from this end. Each element takes the half of the array that follows it."""
    ahead = 2 * ((receiver - transmitter) % count)
    return (ahead < count) | ((ahead == count) & (transmitter < receiver))


def _hashed(transmitter: np.ndarray, receiver: np.ndarray, seed: int) -> np.ndarray:
    """The SplitMix64 finaliser of the pair's numbers."""
    bits = (transmitter.astype(np.uint64) << np.uint64(32)) + receiver.astype(np.uint64)
    bits = bits + np.uint64(0x9E3779B97F4A7C15 * (seed + 1) % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) / 2.0**53


def _check_enough(measured: int, usable: int, water_speed: float) -> None:
    if measured < _FEWEST_PICKS:
        raise InputError(f"only {measured} travel times are finite and above zero, too few for an image")
    if usable < measured / 2:
        raise InputError(
            f"{1 - usable / measured:.0%} of the times are impossible in water of {water_speed:g} m/s; "
            "check their unit and the order of the elements, or widen min_speed and max_speed"
        )
    if usable < measured:
        log.info(
            f"Left out {measured - usable:,} of {measured:,} travel times that no allowed speed explains."
        )
