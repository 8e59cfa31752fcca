"""How much memory one rank may use."""

import os
import re
import resource
from pathlib import Path

import psutil

from usct_mpi.core.errors import InputError
from usct_mpi.core.units import format_size
from usct_mpi.parallel.world import ALONE, MPI, Comm, node_of

# The interpreter with MPI, PETSc, the compiler and the compiled kernels loaded.
BASE_BYTES = 250e6
# The share of a node's or a job's memory that is planned with. The rest absorbs the errors of the estimates.
USABLE_SHARE = 0.8


def memory_per_rank(comm: Comm) -> float:
    """The tightest rank's part of its node, within any control-group, SLURM or process limit. Collective."""
    node = node_of(comm)
    node_bytes = min(psutil.virtual_memory().total, *_group_limits(), *_slurm_limits(), float("inf"))
    limit = USABLE_SHARE * node_bytes / node.size
    node.Free()
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limit = min(limit, address_space - psutil.Process().memory_info().vms + BASE_BYTES)
    return float(comm.allreduce(limit, MPI.MIN))


def memory_of_node() -> float:
    """What a later job can use on a node like this one, whatever the present allocation is limited to."""
    if "SLURM_JOB_ID" in os.environ:
        return float(USABLE_SHARE * psutil.virtual_memory().total)
    return memory_per_rank(ALONE)


def require_memory(needed: float, allowed: float, what: str, mend: str) -> None:
    """Refuse work that needs `needed` bytes beyond the bare process."""
    if BASE_BYTES + needed > allowed:
        raise InputError(
            f"{what} needs about {format_size(BASE_BYTES + needed)} of memory a rank, "
            f"and there is {format_size(allowed)}; {mend}"
        )


def peak_memory() -> float:
    """The most that this process has held, in bytes."""
    # Linux carries getrusage's figure over from the parent, which may be a far larger program.
    status = Path("/proc/self/status")
    if status.exists() and (peak := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
        return 1024.0 * int(peak[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1.0 if psutil.MACOS else 1024.0)


def _group_limits() -> list[float]:
    membership = Path("/proc/self/cgroup")
    limits = []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            file = Path("/sys/fs/cgroup", controllers, str(folder).lstrip("/"), name)
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                limits.append(float(text))
    return limits


def _slurm_limits() -> list[float]:
    def number(name: str) -> float:
        text = os.environ.get(f"SLURM_{name}", "")
        return float(text) if text.isdigit() else 0.0

    # A job has both only if it has inherited one, and the control group then holds the true limit.
    mebibytes = max(number("MEM_PER_NODE"), number("MEM_PER_CPU") * number("CPUS_ON_NODE"))
    return [mebibytes * 2**20] if mebibytes else []
