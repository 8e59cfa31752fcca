"""Failing together, so that no rank waits for one that has given up."""

import math
import operator
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from usct_mpi.core.errors import InputError
from usct_mpi.core.stopping import Stopped
from usct_mpi.parallel.launch import launched_rank
from usct_mpi.parallel.world import MPI, Comm, duplicate, total, world

# Seconds that a failed rank waits for the others to fail in the same way.
_PATIENCE = 10.0


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """If the block raises `InputError` on any rank, raise the first such on all. Collective.

    The block itself must make no collective call after a point where only some ranks may fail.
    """
    fault = None
    try:
        yield
    except InputError as error:
        fault = error
    first = int(total(comm.size if fault is None else comm.rank, comm, MPI.MIN))
    if first < comm.size:
        kind, message = comm.bcast((type(fault), str(fault)), first)
        raise kind(message) from (fault and fault.__cause__)


def all_arrive(comm: Comm, patience: float | None = None) -> bool:
    """A barrier for a rank that has failed, which gives up if the others do not follow."""
    if comm.size == 1:
        return True
    everyone, deadline = comm.Ibarrier(), time.monotonic() + (patience or _PATIENCE)
    while not everyone.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


@contextmanager
def releasing(release: Callable[[], None], comm: Comm) -> Iterator[None]:
    """Call the collective `release` when all ranks leave the block alike: well, refusing or stopping.

    After any other error the rest may be elsewhere, and releasing would wait for them.
    """
    try:
        yield
    except (InputError, Stopped):
        if all_arrive(comm):
            release()
        raise
    release()


@contextmanager
def aborting_if_alone(comm: Comm) -> Iterator[None]:
    """An exception that all ranks share goes to the caller. One that leaves others waiting ends the job."""
    watch = duplicate(comm)
    try:
        yield
    except BaseException:
        if not all_arrive(watch):
            traceback.print_exc()
            sys.stderr.flush()
            comm.Abort(1)
        watch.Free()
        raise
    watch.Free()


class Alarm:
    """Any rank can tell all others to stop, though they share no collective call. Creating is collective."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self._requests = duplicate(comm), list[MPI.Request]()

    def sound(self) -> None:
        self._requests = self._requests or [self._comm.Isend(b"", rank) for rank in range(self._comm.size)]

    def is_heard(self) -> bool:
        # The first call may only make MPI take in what has arrived.
        return bool(self._comm.Iprobe() or self._comm.Iprobe())

    def free(self) -> None:
        """Collective."""
        for _ in range(self._comm.allreduce(int(bool(self._requests)))):
            self._comm.Recv(bytearray())
        MPI.Request.Waitall(self._requests)
        self._comm.Free()


def require_same(value: Any, what: str, comm: Comm, same: Callable[[Any, Any], bool] = operator.eq) -> None:
    """Ranks with different inputs would mix them into one wrong result. Collective."""
    first = comm.bcast(value)
    with together(comm):
        if not same(value, first):
            raise InputError(
                f"ranks 0 and {comm.rank} are given different {what}, but all ranks work on one job; "
                "start a launcher for each job, or in Python give each its own comm"
            )


def run_on_all_ranks(program: Callable[[], tuple[int, str]], complain: Callable[[str], None]) -> int:
    """Run a whole program, which gives a status and a message, and return this rank's exit status.

    A message that all ranks share is shown once. A rank that fails alone takes the others down.
    """
    try:
        comm = duplicate(world())
    except InputError as error:
        if launched_rank() == 0:
            complain(f"error: {error}")
        else:
            # A launcher ends all processes when one fails, so leave the first time to speak.
            time.sleep(_PATIENCE / 2)
        return 2
    try:
        status, message = program()
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
        comm.Abort(1)
    # Higher ranks wait longer, so that of several that fail apart from the rest, one speaks.
    if not all_arrive(comm, _PATIENCE + 5 * comm.rank / comm.size if status else math.inf):
        complain(message)
        comm.Abort(status)
    status, message = next((ending for ending in comm.allgather((status, message)) if ending[0]), (0, ""))
    if comm.rank == 0:
        complain(message)
    comm.Barrier()
    return int(status)
