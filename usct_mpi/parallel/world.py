"""The ranks, and splitting work over them. Importing this starts MPI."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.parallel.launch import is_without_mpi, launched_ranks
from usct_mpi.parallel.solo import Solo
from usct_mpi.parallel.start import MPI, is_open_mpi, start_mpi

start_mpi()

# It imports mpi4py's MPI, which must not come before the start.
from mpi4py.util import pkl5  # noqa: E402

Comm = MPI.Intracomm
HAS_MPI = MPI.Is_initialized()
ALONE = MPI.COMM_SELF if HAS_MPI else cast(Comm, Solo())


def world(comm: Comm | None = None) -> Comm:
    """`comm`, or else all ranks, once it is certain that they can see each other."""
    if comm is not None:
        if not isinstance(comm, Comm | Solo):
            raise InputError(f"comm must be a communicator of mpi4py, not of type {type(comm).__name__}")
        return comm
    if is_without_mpi():
        return ALONE
    if not HAS_MPI:
        raise InputError(f"this launcher cannot start {mpi_library()}; {launcher_mend()}")
    if MPI.COMM_WORLD.size == 1 and (launched_ranks() or 1) > 1:
        raise InputError(
            f"the launcher started {launched_ranks()} processes, but each believes that it is alone; "
            + launcher_mend()
        )
    return MPI.COMM_WORLD


def launcher_mend() -> str:
    return f"use the mpirun that belongs to {mpi_library()}, or srun --mpi={usual_srun_plugin()}"


def mpi_library() -> str:
    title = MPI.Get_library_version().split(",")[0].splitlines()[0].strip("\0")
    return " ".join(title.replace("Version:", "").split())


def usual_srun_plugin() -> str:
    """How srun can introduce this MPI's ranks to each other."""
    return "pmix" if is_open_mpi() else "pmi2"


def duplicate(comm: Comm) -> Comm:
    """The same ranks, with messages of their own. Collective."""
    return cast(Comm, comm.Dup())  # type: ignore[redundant-cast]  # Only mpi4py 3 needs it.


def split(comm: Comm, colour: int) -> Comm:
    """The ranks that give the same `colour`, in their order. Collective."""
    return cast(Comm, comm.Split(colour, comm.rank))


def node_of(comm: Comm) -> Comm:
    """The ranks that share this one's memory, in their order. Collective."""
    return cast(Comm, comm.Split_type(MPI.COMM_TYPE_SHARED, comm.rank))


def total(values: Any, comm: Comm, operation: MPI.Op = MPI.SUM) -> Any:
    """The sum over ranks of a number, or of each of several, in double precision. Collective."""
    result = np.array(values, float)
    comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result if result.ndim else float(result)


def broadcast(value: Any, comm: Comm, root: int = 0) -> Any:
    """As `comm.bcast`, but also beyond the 2 GiB at which MPI's counts end. Collective."""
    return value if comm.size == 1 else pkl5.Intracomm(comm).bcast(value, root)


def sent_to_first(value: Any, sender: int, comm: Comm) -> Any:
    """On the first rank the `sender`'s value, of any size, and None on the others. Collective."""
    if comm.rank == 0:
        return pkl5.Intracomm(comm).recv(source=sender) if sender else value
    if comm.rank == sender:
        pkl5.Intracomm(comm).send(value, 0)
    return None


def all_items(own: dict[int, Any], comm: Comm) -> Iterator[tuple[int, Any]]:
    """Every rank's items, of any size, one at a time. Collective, to the last item."""
    for rank, keys in enumerate(comm.allgather(list(own))):
        for key in keys:
            yield key, broadcast(own.get(key), comm, rank)


def share(count: int, part: int, parts: int) -> slice:
    """Part number `part` of `count` items cut into nearly equal runs. It may be empty."""
    return slice(count * part // parts, count * (part + 1) // parts)


def my_share(count: int, comm: Comm) -> slice:
    return share(count, comm.rank, comm.size)
