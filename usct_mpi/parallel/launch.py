"""What the launcher says of this process, and what is settled before MPI starts."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

# Rank and size as Open MPI, MPICH and its relatives, and srun announce them.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_without_mpi = False


def delay_mpi() -> None:
    """Keep imports, such as that of a parallel h5py, from starting MPI. Importing `world` then starts it."""
    # Where mpi4py is missing, whatever needs it says so.
    with suppress(ImportError):
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True


def go_without_mpi() -> None:
    """Never start MPI in this process, which then works alone, whatever launched it."""
    global _without_mpi
    _without_mpi = True
    delay_mpi()


def is_without_mpi() -> bool:
    return _without_mpi


def abort_on_uncaught_exceptions() -> None:
    """A rank that dies of an exception would wait in MPI_Finalize for the others, and they for it."""
    if launched_ranks() is None and "PMIX_RANK" not in os.environ:
        return
    show = sys.excepthook

    def show_and_abort(*exception: Any) -> None:
        try:
            show(*exception)
            sys.stderr.flush()
            sys.stdout.flush()
        finally:
            mpi = sys.modules.get("mpi4py.MPI")
            if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
                mpi.COMM_WORLD.Abort(1)

    sys.excepthook = show_and_abort


def launched_ranks() -> int | None:
    """How many processes the launcher started, or None if there is no launcher."""
    return next((int(os.environ[size]) for _, size in _VARIABLES if size in os.environ), None)


def launched_rank() -> int:
    return next((int(os.environ.get(rank, 0)) for rank, size in _VARIABLES if size in os.environ), 0)


def is_step_without_pmix() -> bool:
    """Whether srun itself started this process, and offers it no PMIx."""
    return "SLURM_STEP_NUM_TASKS" in os.environ and not {"PMIX_RANK", "OMPI_COMM_WORLD_SIZE"} & set(
        os.environ
    )


def on_one_node() -> bool:
    """Whether it is certain that no other node takes part. All ranks get the same answer."""
    if launched_ranks() is None:
        return "PMIX_RANK" not in os.environ
    return os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(launched_ranks())


def writes_to_terminal() -> bool:
    """Whether a person watches the output. mpirun gives every rank a terminal, so its own is what counts."""
    if launched_ranks() is None:
        return sys.stdout.isatty()
    launchers_output = Path(f"/proc/{os.getppid()}/fd/1")
    return sys.stdout.isatty() and os.path.realpath(launchers_output).startswith(("/dev/pts", "/dev/tty"))
