"""Passing over a scan's traces: a few transmitters at a time, and each rank over its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share, share
from usct_mpi.signals.tones import find_tones, without_tones

_BLOCK_SAMPLES = 2**18
_SAMPLED_SHOTS, _SAMPLED_RECEIVERS = 8, 128


@dataclass(frozen=True)
class Clock:
    """The time axis of a scan's traces."""

    rate: float
    start: float
    count: int

    @classmethod
    def of(cls, scan: Scan) -> "Clock":
        if scan.traces is None or scan.sample_rate is None:
            raise InputError("holds no traces; give a scan of channel data")
        return cls(scan.sample_rate, scan.start_time, scan.traces.shape[-1])

    def samples(self, times: np.ndarray) -> np.ndarray:
        return (times - self.start) * self.rate

    def times(self, samples: np.ndarray) -> np.ndarray:
        return self.start + samples / self.rate


class Rows(NamedTuple):
    """`traces` have no continuous tones. `recorded` are the originals, in which clipping shows.

    `tone` is each row's strongest tone, in cycles a sample, and NaN where there is none.
    """

    traces: np.ndarray
    recorded: np.ndarray
    tone: np.ndarray


def map_shots(
    scan: Scan, work: Callable[[Rows, slice], np.ndarray], depth: int, dtype: type, comm: Comm
) -> np.ndarray:
    """`depth` tables (transmitters, receivers) of what `work` finds in each trace. Collective.

    `work` takes the traces of a run of transmitters as rows, and that run, and gives (rows, depth).
    """
    senders, listeners, samples = scan.traces.shape
    mine, run = my_share(senders, comm), max(_BLOCK_SAMPLES // (listeners * samples), 1)
    found: np.ndarray = np.empty((senders, listeners, depth), dtype)
    with together(comm):
        for first in range(mine.start, mine.stop, run):
            shots = slice(first, min(first + run, mine.stop))
            found[shots] = work(as_rows(scan.traces[shots]), shots).reshape(-1, listeners, depth)
    for rank in range(comm.size):
        comm.Bcast(found[share(senders, rank, comm.size)], rank)
    return np.moveaxis(found, -1, 0)


def sample_shots(scan: Scan, comm: Comm) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Traces from all round the array, as rows, and their (transmitter, receiver) numbers. Collective."""
    shots, channels = sampled_pairs(scan, comm)
    with together(comm):
        mine = [scan.traces[int(shot)][channels] for shot in shots[my_share(len(shots), comm)]]
    sample = np.stack([shot for shots_of_rank in comm.allgather(mine) for shot in shots_of_rank])
    numbers = np.isfinite(sample)
    if (numbers.any(-1) & ~numbers.all(-1)).sum() > numbers.all(-1).sum():
        raise InputError("most traces hold NaN or infinite samples; if those are padding, cut it off")
    traces = as_rows(sample).traces
    return traces, (np.repeat(shots, len(channels)), np.tile(channels, len(shots)))


def sampled_pairs(scan: Scan, comm: Comm) -> tuple[np.ndarray, np.ndarray]:
    """The transmitters whose traces stand for all, and some receivers that listened to them. Collective.

    Of probes that rotate, only the receivers of one view listen to each shot.
    """
    shots = _spread(len(scan.transmitters), _SAMPLED_SHOTS)
    with together(comm):
        mine = [_is_recorded(scan.traces[int(shot)]) for shot in shots[my_share(len(shots), comm)]]
    listening = np.any([shot for shots_of_rank in comm.allgather(mine) for shot in shots_of_rank], axis=0)
    channels = np.flatnonzero(listening) if 0 < listening.mean() < 0.9 else np.arange(len(listening))
    return shots, channels[_spread(len(channels), _SAMPLED_RECEIVERS)]


def _is_recorded(traces: np.ndarray) -> np.ndarray:
    return np.asarray(((traces != traces[:, :1]) & np.isfinite(traces)).any(1))


def _spread(count: int, most: int) -> np.ndarray:
    """At `most` so many indices, in steps of the golden ratio, which match no array's rows or modules."""
    return (
        np.arange(count) if count <= most else np.unique((np.arange(most) * 0.618034 % 1 * count).astype(int))
    )


def as_rows(shots: np.ndarray) -> Rows:
    """The shots' traces in single precision. One with a NaN or an infinite sample counts as silent."""
    with np.errstate(over="ignore"):
        recorded = shots.astype(np.float32)
    if shots.dtype.kind == "f":
        recorded[~np.isfinite(recorded).all(-1)] = 0
    # Shot by shot, since a tone may wander, or come and go.
    tones = [find_tones(shot) for shot in recorded]
    traces = np.stack(list(map(without_tones, recorded, tones))) if any(map(len, tones)) else recorded
    strongest = np.repeat([next(iter(cycles), np.nan) for cycles in tones], shots.shape[1])
    return Rows(traces.reshape(len(strongest), -1), recorded.reshape(len(strongest), -1), strongest)
