"""Starting MPI, and splitting work over its ranks."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.parallel.launch import launched_ranks, on_one_node


@contextmanager
def _quick_start() -> Iterator[None]:
    """Settings for this process alone: a job that inherited them could not reach a second node."""
    wanted = {}
    if launched_ranks() is None:
        # A lone Open MPI process would otherwise start a daemon.
        wanted["OMPI_MCA_ess_singleton_isolated"] = "1"
    if on_one_node():
        # Probing for network fabrics is most of MPI's start-up time.
        wanted |= {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)
    yield
    for name in added:
        del os.environ[name]


with _quick_start():
    from mpi4py import MPI

Comm = MPI.Intracomm
ALONE = MPI.COMM_SELF


def world(comm: Comm | None = None) -> Comm:
    """`comm`, or else all ranks, once it is certain that they can see each other."""
    if comm is not None:
        if not isinstance(comm, Comm):
            raise InputError(f"comm must be a communicator of mpi4py, not of type {type(comm).__name__}")
        return comm
    if MPI.COMM_WORLD.size == 1 and (launched_ranks() or 1) > 1:
        raise InputError(
            f"the launcher started {launched_ranks()} processes, but each believes that it is alone; "
            f"use the mpirun that belongs to {mpi_library()}, or srun --mpi={srun_plugin()}"
        )
    return MPI.COMM_WORLD


def mpi_library() -> str:
    return " ".join(MPI.Get_library_version().split(",")[0].splitlines()[0].strip("\0").split())


def srun_plugin() -> str:
    """How srun can introduce this MPI's ranks to each other, unless the site or the user has said how."""
    # Within a step, the variable holds what that step was started with, which may be the wrong one.
    chosen = os.environ.get("SLURM_MPI_TYPE") if launched_ranks() is None else None
    return chosen or ("pmix" if MPI.get_vendor()[0] == "Open MPI" else "pmi2")


def split(comm: Comm, colour: int) -> Comm:
    """The ranks that give the same `colour`, in their order. Collective."""
    return Comm(comm.Split(colour, comm.rank))


def node_of(comm: Comm) -> Comm:
    """The ranks that share this one's memory, in their order. Collective."""
    return Comm(comm.Split_type(MPI.COMM_TYPE_SHARED, comm.rank))


def total(values: Any, comm: Comm, operation: MPI.Op = MPI.SUM) -> Any:
    """The sum over ranks of a number, or of each of several, in double precision. Collective."""
    result = np.array(values, float)
    comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result if result.ndim else float(result)


def all_items(own: dict[int, Any], comm: Comm) -> Iterator[tuple[int, Any]]:
    """Every rank's items, one message each, since MPI's counts end at 2 GiB. Collective, to the last item."""
    for rank, keys in enumerate(comm.allgather(list(own))):
        for key in keys:
            yield key, comm.bcast(own.get(key), rank)


def share(count: int, part: int, parts: int) -> slice:
    """Part number `part` of `count` items cut into nearly equal runs. It may be empty."""
    return slice(count * part // parts, count * (part + 1) // parts)


def my_share(count: int, comm: Comm) -> slice:
    return share(count, comm.rank, comm.size)
