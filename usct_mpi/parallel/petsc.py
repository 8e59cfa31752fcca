"""Starting PETSc, its options and its faults, and destroying its objects in one order on all ranks."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import petsc4py.lib

from usct_mpi.core.errors import InputError
from usct_mpi.core.stopping import Stopped
from usct_mpi.parallel.failure import releasing
from usct_mpi.parallel.petsc_build import build_fault
from usct_mpi.parallel.world import HAS_MPI

# Loaded this way first, the module starts neither PETSc nor MPI.
petsc4py.lib.ImportPETSc()

from petsc4py import PETSc  # noqa: E402

if _fault := build_fault(PETSc.Sys.getVersion(), PETSc.ScalarType.__name__):
    raise InputError(_fault)

if HAS_MPI:
    # PETSc's handler would turn any broken pipe or socket, in the caller's program too, into an abort.
    petsc4py.init(["usct", "-no_signal_handler"])
    # From 3.21 on, PETSc sums dot products in an order that depends on where the vectors happen to lie in
    # memory, so no two runs would agree to the last bit.
    _GEMV_DOTS = "vec_mdot_use_gemv"
    if not PETSc.Options().hasName(_GEMV_DOTS):
        PETSc.Options().setValue(_GEMV_DOTS, False)
        # An option that nothing has read is reported as a misspelling at exit.
        PETSc.Options().getBool(_GEMV_DOTS)

# PETSc 3.18 has only the old name, and current versions only the new.
TaoReason = getattr(PETSc.TAO, "ConvergedReason", None) or PETSc.TAO.Reason


def destroying(*objects: Any) -> AbstractContextManager[None]:
    """Destroy PETSc objects of one communicator, in this order, when all ranks leave the block alike.

    That is collective, so it cannot be left to the garbage collector, whose order differs between ranks.
    """

    def destroy() -> None:
        for item in objects:
            item.destroy()

    return releasing(destroy, objects[0].getComm().tompi4py())


def given_options(*families: str) -> str:
    """The user's options of these `families`, as they were typed."""
    return ", ".join(
        f"-{name} {value or ''}".strip()
        for name, value in PETSc.Options().getAll().items()
        if name.partition("_")[0] in families
    )


@contextmanager
def option_faults(*families: str) -> Iterator[None]:
    """PETSc's refusal in the block becomes a message that lists the user's options of these `families`."""
    try:
        yield
    except PETSc.Error:
        if not (given := given_options(*families)):
            raise
        raise InputError(f"PETSc refuses one of {given}; correct it, or leave it out") from None


class HeldFault:
    """Raised through PETSc, a fault or a request to stop would come with a trace, so it waits for the end.

    Any other exception may be one rank's alone, and must not wait for the rest.
    """

    def __init__(self) -> None:
        self.fault: Exception | None = None

    def call(self, function: Callable[[], Any], instead: Any) -> Any:
        """The function's result, or `instead` from the first fault on."""
        if not self.fault:
            try:
                return function()
            except (InputError, Stopped) as error:
                self.fault = error
        return instead

    def release(self) -> None:
        if self.fault:
            raise self.fault


@contextmanager
def logged(name: str) -> Iterator[None]:
    """Time the block under this `name`, for -log_view."""
    event = PETSc.Log.Event(name)
    event.begin()
    try:
        yield
    finally:
        event.end()


def set_options(options: dict[str, str]) -> None:
    """Add the user's options, named without their dash, to those that every KSP and TAO reads."""
    for name, value in options.items():
        PETSc.Options().setValue(name, value or None)
    if "log_view" in options:
        PETSc.Log.begin()
