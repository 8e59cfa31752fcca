"""A communicator of one rank that needs no MPI, so that a job can be checked and planned on a login node."""

from typing import Any


class Solo:
    """The part of mpi4py's interface that checking and planning use. Each collective gives back its input."""

    rank, size = 0, 1

    def bcast(self, value: Any, root: int = 0) -> Any:
        return value

    def allreduce(self, value: Any, op: Any = None) -> Any:
        return value

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def gather(self, value: Any, root: int = 0) -> list[Any]:
        return [value]

    def Dup(self, *_: Any) -> "Solo":
        return self

    def Barrier(self, *_: Any) -> None:
        """Nothing to do; nor for a broadcast, a sum in place, or freeing."""

    Split = Split_type = Dup
    Bcast = Allreduce = Free = Barrier
