"""The distributed image: a PETSc DMDA, and the ways in which its parts meet."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from usct_mpi.parallel.failure import releasing
from usct_mpi.parallel.node import NodeMemory
from usct_mpi.parallel.partition import Partition
from usct_mpi.parallel.petsc import PETSc
from usct_mpi.parallel.world import HAS_MPI, MPI, Comm, split, total

# A linear map from one part to another.
Operator = Callable[[np.ndarray], np.ndarray]

# The neighbours' nodes that `with_halo` adds; enough for the Laplacian applied twice.
HALO = 2
# A halo is then at most as large as the part.
_THINNEST = 2 * HALO


class Layout(Partition):
    """An image on a grid of `shape`, perhaps with a leading axis of `channels`. Each rank owns one box of it.

    Rows along x are never cut. Where the grid is too small for all ranks to have a box, the last have an
    empty one. Creating, and leaving the `with` block, are collective.
    """

    def __init__(self, shape: tuple[int, ...], comm: Comm, channels: int | None = None) -> None:
        counts = _ranks_along(shape, comm.size)
        cuts = [size * np.arange(count + 1) // count for size, count in zip(shape, counts, strict=True)]
        starts, stops = np.zeros((comm.size, len(shape)), int), np.tile((0, *shape[1:]), (comm.size, 1))
        for axis, place in enumerate(np.indices(counts).reshape(len(shape), -1)):
            starts[: len(place), axis], stops[: len(place), axis] = cuts[axis][place], cuts[axis][place + 1]
        super().__init__(shape, starts, stops, comm)
        self._leading = () if channels is None else (channels,)
        self.part_shape, self.whole_shape = self._leading + self.box_shape, self._leading + self.shape
        halo = self.widened(HALO)
        self._halo_shape, self.interior = halo.box_shape, self.within(halo)
        self._all_own = math.prod(counts) == comm.size
        self._owners = split(comm, 0 if comm.rank < math.prod(counts) else MPI.UNDEFINED)
        # PETSc cannot start without MPI. A plan, which is made without, needs neither halos nor vectors.
        self._has_dmda = HAS_MPI and bool(self._owners)
        if self._has_dmda:
            self._dmda = PETSc.DMDA().create(
                dof=channels or 1,
                sizes=shape[::-1],
                proc_sizes=counts[::-1],
                ownership_ranges=[np.diff(along).tolist() for along in cuts[::-1]],
                stencil_type=PETSc.DMDA.StencilType.BOX,
                stencil_width=HALO,
                comm=self._owners,
            )
            self._own, self._haloed = self._dmda.createGlobalVec(), self._dmda.createLocalVec()
        self._memory = NodeMemory(self, self.whole_shape)
        self.whole, self.partial, self.summed = self._memory.whole, self._memory.partial, self._memory.summed

    def __enter__(self) -> Self:
        self._life = releasing(self._free, self.comm)
        self._life.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self._life.__exit__(*error)

    def part(self, whole: np.ndarray | float) -> np.ndarray:
        """A copy of this rank's part of an array that broadcasts to the whole image."""
        return np.array(np.broadcast_to(whole, self.whole_shape)[(..., *self.box)], float, order="C")

    def with_halo(self, part: np.ndarray) -> np.ndarray:
        """The part with `HALO` more nodes wherever the image goes on; `interior` indexes it. Collective."""
        if not self._has_dmda:
            return part
        self.values(self._own)[...] = part
        self._dmda.globalToLocal(self._own, self._haloed)
        return self._channels_first(self._haloed.array_r, self._halo_shape).copy()

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """The inner product of two images, from their parts. Collective."""
        return float(total(np.vdot(a, b), self.comm))

    def vector(self) -> PETSc.Vec:
        """A new vector of the DMDA, which the caller destroys. Collective."""
        if self._all_own:
            return self._dmda.createGlobalVec()
        # A DMDA allows no empty box, and the ranks that have one must still take part in each product.
        return PETSc.Vec().createMPI((math.prod(self.part_shape), PETSc.DECIDE), comm=self.comm)

    def values(self, vector: PETSc.Vec, *, readonly: bool = False) -> np.ndarray:
        """The vector's own storage, seen as a part."""
        return self._channels_first(vector.array_r if readonly else vector.array, self.box_shape)

    def _channels_first(self, flat: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """PETSc keeps the channels of a node together."""
        nodes = flat.reshape(shape + self._leading)
        return np.moveaxis(nodes, -1, 0) if self._leading else nodes

    def _free(self) -> None:
        self._memory.free()
        if self._has_dmda:
            for item in (self._own, self._haloed, self._dmda):
                item.destroy()
            self._owners.Free()


def _ranks_along(shape: tuple[int, ...], ranks: int) -> tuple[int, ...]:
    """The ranks along each axis: as many in all as fit, and of such cuts the one with the smallest halos."""
    layers, rows = (1, *shape[:-1])[-2:]

    def cut(along_z: int) -> tuple[int, int]:
        return along_z, min(ranks // along_z, max(rows // _THINNEST, 1))

    cuts = map(cut, range(1, min(max(layers // _THINNEST, 1), ranks) + 1))
    best = max(cuts, key=lambda counts: (math.prod(counts), -counts[0] * rows - counts[1] * layers))
    return (*best, 1)[-len(shape) :]
