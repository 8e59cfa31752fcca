"""Whole images that exist once a node: those that kernels read, and the sums that they add to."""

import math
import shutil
from itertools import product
from pathlib import Path

import numpy as np

from usct_mpi.parallel import world
from usct_mpi.parallel.partition import Partition, swap
from usct_mpi.parallel.world import MPI

# Sums over ranks differ in their last digits, and now and then that flips a rounding to single precision.
# Iterations feed on such flips until images differ visibly. With only this many binary digits, flips are
# rare.
_DIGITS = 18


class NodeMemory:
    """Between the parts of an image and whole arrays of this `shape` in each node's shared memory.

    On every node, each part has one *delegate*: its owner where that lives on the node, and else one of the
    node's ranks in turn. Only owners and delegates exchange messages, so an image crosses the network once
    for each node, and all ranks share that work. Creating, freeing and all methods are collective.
    """

    def __init__(self, partition: Partition, shape: tuple[int, ...]) -> None:
        self._partition, self._shape, comm = partition, shape, partition.comm
        self._node = _sharing_ranks(comm, 8 * math.prod(shape))
        members: dict[int, list[int]] = {}
        for rank, first in enumerate(comm.allgather(self._node.bcast(comm.rank))):
            members.setdefault(first, []).append(rank)
        here = next(ranks for ranks in members.values() if comm.rank in ranks)
        owners = np.flatnonzero((partition.stops > partition.starts).all(axis=1)).tolist()
        self._represented = [r for r in owners if r not in here and here[r % len(here)] == comm.rank]
        elsewhere = [ranks for ranks in members.values() if ranks is not here and comm.rank in owners]
        self._delegates = [ranks[comm.rank % len(ranks)] for ranks in elsewhere]
        self._windows: list[MPI.Win] = []
        self._wholes: dict[str, np.ndarray] = {}
        self._partials: list[np.ndarray] = []
        self._partials_by_type: dict[type, list[np.ndarray]] = {}
        self._may_be_read = False

    def whole(self, part: np.ndarray, name: str) -> np.ndarray:
        """The whole image in single precision, read-only. It lasts until the next call with this `name`."""
        if name not in self._wholes:
            self._wholes[name] = self._allocate(np.float32, 1)[0]
        whole, comm = self._wholes[name], self._partition.comm
        # This also waits until no rank still reads what the node holds.
        largest = world.total(max(part.max(initial=0), -part.min(initial=0)), comm, MPI.MAX)
        self._may_be_read = False
        unit = np.ldexp(1.0, np.frexp(largest)[1] - _DIGITS)
        own = (np.rint(part * (1 / unit)) * unit).astype(np.float32, order="C")
        incoming = [(rank, np.empty(whole[self._box(rank)].shape, np.float32)) for rank in self._represented]
        swap([(rank, own) for rank in self._delegates], incoming, comm)
        for rank, values in [(comm.rank, own), *incoming]:
            whole[self._box(rank)] = values
        self._synchronise()
        view = whole.view()
        view.flags.writeable = False
        return view

    def partial(self, dtype: type = np.float64) -> np.ndarray:
        """Zeros in the shape of the whole image, to which this rank adds its terms of the next `summed`."""
        self._partials = self._partials_by_type.setdefault(dtype, [])
        if not self._partials:
            self._partials += self._allocate(dtype, self._node.size)
            self._may_be_read = True
            # Linux maps the pages around one that is first read, but not around one that is first written.
            for partial, rank in product(self._partials, [self._partition.comm.rank, *self._represented]):
                partial[self._box(rank)] = 0
        if self._may_be_read:
            self._synchronise()
        own = self._partials[self._node.rank]
        own[...] = 0
        return own

    def summed(self) -> np.ndarray:
        """This rank's part of the sum of all ranks' `partial`, which is summed within each node first."""
        self._synchronise()
        self._may_be_read = True
        part = self._sum_in_node(self._partition.comm.rank)
        incoming = [(rank, np.empty_like(part)) for rank in self._delegates]
        swap([(rank, self._sum_in_node(rank)) for rank in self._represented], incoming, self._partition.comm)
        for _, values in incoming:
            part += values
        return part

    def free(self) -> None:
        self._wholes, self._partials, self._partials_by_type = {}, [], {}
        for window in self._windows:
            window.Unlock_all()
            window.Free()
        self._node.Free()

    def _box(self, rank: int) -> tuple[object, ...]:
        return (..., *self._partition.box_of(rank))

    def _sum_in_node(self, rank: int) -> np.ndarray:
        first, *others = (partial[self._box(rank)] for partial in self._partials)
        total = first.astype(float)
        for values in others:
            total += values
        return total

    def _allocate(self, dtype: type, count: int) -> list[np.ndarray]:
        """One whole array from each of the node's first `count` ranks, visible to all of them."""
        if self._node.size == 1:
            return [np.empty(self._shape, dtype)]
        size, item = math.prod(self._shape), np.dtype(dtype).itemsize
        window = MPI.Win.Allocate_shared(item * size * (self._node.rank < count), item, comm=self._node)
        # Sync is allowed only in a passive epoch, so one lasts as long as the window.
        window.Lock_all(MPI.MODE_NOCHECK)
        self._windows.append(window)
        return [
            np.frombuffer(window.Shared_query(n)[0], dtype, size).reshape(self._shape) for n in range(count)
        ]

    def _synchronise(self) -> None:
        """A barrier orders the ranks, but only Sync orders their loads and stores."""
        for window in self._windows:
            window.Sync()
        self._node.Barrier()
        for window in self._windows:
            window.Sync()


def _sharing_ranks(comm: world.Comm, image_bytes: int) -> world.Comm:
    """The ranks of this node, or this rank alone where they cannot share memory."""
    node = world.node_of(comm)
    # Overfilling the shared-memory file system, which containers keep small, is a crash.
    room = shutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else math.inf
    fits = node.allreduce(2 * (node.size + 1) * image_bytes <= room, MPI.LAND)
    if node.size == 1 or (fits and _has_windows(node)):
        return node
    node.Free()
    return world.duplicate(world.ALONE)


def _has_windows(node: world.Comm) -> bool:
    """A site may have chosen a component of MPI that offers no shared windows, or cannot locate them."""
    try:
        window = MPI.Win.Allocate_shared(8, 8, comm=node)
    except MPI.Exception:
        return False
    try:
        window.Shared_query(0)
    except MPI.Exception:
        return False
    finally:
        window.Free()
    return True
