"""Arrays that are cut into one box a rank, and moving them from one such cut to another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from usct_mpi.parallel.world import MPI, Comm


class Partition:
    """Rank r holds the box from `starts[r]` to `stops[r]` of the last axes of an array, as its *part*.

    Any leading axes are carried along. A box may be empty, and the boxes that are received may overlap.
    """

    def __init__(self, shape: Sequence[int], starts: np.ndarray, stops: np.ndarray, comm: Comm) -> None:
        self.shape, self.starts, self.stops, self.comm = tuple(shape), starts, stops, comm
        self.box = self.box_of(comm.rank)
        self.box_shape = tuple(along.stop - along.start for along in self.box)

    @classmethod
    def along(cls, axis: int, shape: Sequence[int], comm: Comm) -> "Partition":
        """Slabs of nearly equal thickness along one axis."""
        starts, stops = _whole_boxes(shape, comm)
        cuts = shape[axis] * np.arange(comm.size + 1) // comm.size
        starts[:, axis], stops[:, axis] = cuts[:-1], cuts[1:]
        return cls(shape, starts, stops, comm)

    def box_of(self, rank: int) -> tuple[slice, ...]:
        return tuple(map(slice, self.starts[rank].tolist(), self.stops[rank].tolist()))

    def widened(self, nodes: int) -> "Partition":
        """Each box that is not empty, with this many more nodes on every side where the array goes on."""
        extra = nodes * (self.stops > self.starts).all(axis=1, keepdims=True)
        starts, stops = np.maximum(self.starts - extra, 0), np.minimum(self.stops + extra, self.shape)
        return Partition(self.shape, starts, stops, self.comm)

    def within(self, wider: "Partition") -> tuple[Any, ...]:
        """The index of this rank's box in its part of a `wider` partition."""
        return _index(self.starts[self.comm.rank], self.stops[self.comm.rank], wider)

    def on_all(self, part: np.ndarray) -> np.ndarray:
        """A copy of the whole array for each rank. Collective."""
        return Exchange(self, Partition(self.shape, *_whole_boxes(self.shape, self.comm), self.comm))(part)

    def on_first(self, part: np.ndarray) -> np.ndarray:
        """The whole array on the first rank, and an empty one on the others. Collective."""
        return Exchange(self, self._held_by_first())(part)

    def from_first(self, whole: Any) -> np.ndarray:
        """This rank's part of the first rank's `whole`; the others' only give its shape. Collective."""
        held = self._held_by_first()
        return Exchange(held, self)(np.asarray(whole[(..., *held.box)]))

    def _held_by_first(self) -> "Partition":
        starts, stops = _whole_boxes(self.shape, self.comm)
        stops[1:, 0] = 0
        return Partition(self.shape, starts, stops, self.comm)


class Distributed(NamedTuple):
    """An array of which this rank holds a part."""

    partition: Partition
    part: np.ndarray


class Exchange:
    """From the parts of `source` to those of `target`, with zeros where no source lies. Calls are collective.

    Only ranks whose boxes overlap send each other a message.
    """

    def __init__(self, source: Partition, target: Partition) -> None:
        self._comm, self._shape = source.comm, target.box_shape
        self._sent, self._received = _overlaps(source, target), _overlaps(target, source)

    def __call__(self, part: np.ndarray) -> np.ndarray:
        comm, leading = self._comm, part.shape[: -len(self._shape)]
        result = np.zeros(leading + self._shape, part.dtype)
        outgoing = {r: np.ascontiguousarray(part[at]) for r, at in self._sent.items() if r != comm.rank}
        incoming = {
            r: np.empty(result[at].shape, part.dtype) for r, at in self._received.items() if r != comm.rank
        }
        swap(list(outgoing.items()), list(incoming.items()), comm)
        if comm.rank in self._sent:
            incoming[comm.rank] = part[self._sent[comm.rank]]
        for rank, values in incoming.items():
            result[self._received[rank]] = values
        return result


def swap(outgoing: list[tuple[int, np.ndarray]], incoming: list[tuple[int, np.ndarray]], comm: Comm) -> None:
    """Send and receive these arrays, each to or from the rank beside it, all at once."""
    requests = [comm.Irecv(values, rank) for rank, values in incoming]
    requests += [comm.Isend(values, rank) for rank, values in outgoing]
    if requests:
        MPI.Request.Waitall(requests)


def _whole_boxes(shape: Sequence[int], comm: Comm) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros((comm.size, len(shape)), int), np.tile(shape, (comm.size, 1))


def _overlaps(own: Partition, other: Partition) -> dict[int, tuple[Any, ...]]:
    """For each rank whose box in `other` meets this rank's in `own`: the overlap's index in that."""
    starts = np.maximum(other.starts, own.starts[own.comm.rank])
    stops = np.minimum(other.stops, own.stops[own.comm.rank])
    meeting = np.flatnonzero((stops > starts).all(axis=1)).tolist()
    return {rank: _index(starts[rank], stops[rank], own) for rank in meeting}


def _index(start: np.ndarray, stop: np.ndarray, holder: Partition) -> tuple[Any, ...]:
    corner = holder.starts[holder.comm.rank]
    return (..., *map(slice, (start - corner).tolist(), (stop - corner).tolist()))
