"""Examining MPI, PETSc and HDF5, which must all have been built for each other.

A check imports what it examines, since any of it may be broken.
"""

import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module, metadata
from pathlib import Path
from typing import Literal, NamedTuple

import psutil

from usct_mpi.core.errors import InputError
from usct_mpi.core.version import VERSION
from usct_mpi.io.slurm import chosen_srun_plugin
from usct_mpi.parallel.launch import launched_ranks
from usct_mpi.parallel.petsc_build import build_fault

_REBUILD = "load one MPI and an HDF5 built with it, then run `scripts/install --source`"


class Finding(NamedTuple):
    """A warning costs speed or one way of running; with a fault, nothing can be reconstructed."""

    subject: str
    fact: str
    level: Literal["ok", "warning", "fault"] = "ok"
    mend: str = ""


def examine() -> Iterator[Finding]:
    """All findings, each as soon as it is known, since a mismatched library may crash. Collective."""
    # MPI leaves variables behind that would mislead the launchers, so those are asked first.
    mpirun, srun = _output_of("mpirun", "--version"), _output_of("srun", "--mpi=list")
    yield Finding("usct-mpi", f"{VERSION}, Python {platform.python_version()} at {sys.executable}")
    checks: dict[str, Callable[[], Iterable[Finding]]] = {
        "packages": _packages,
        "kernels": _kernels,
        "MPI": lambda: _mpi(mpirun, srun),
        "HDF5": _hdf5,
        "PETSc": _petsc,
        "libraries": lambda: [judge_libraries(area.path for area in psutil.Process().memory_maps())],
    }
    if launched_ranks() is None:
        checks["start"] = _trial_start
    if sys.platform != "linux":
        del checks["libraries"]
    for subject, check in checks.items():
        try:
            yield from check()
        except InputError as error:
            cause, _, mend = str(error).partition("; ")
            yield Finding(subject, cause, "fault", mend)
        except (ImportError, OSError, RuntimeError, ValueError) as error:
            yield _failed_to_load(subject, error)


def judge_launcher(banner: str | None, vendor: str, version: tuple[int, ...]) -> Finding:
    """Compare what `mpirun --version` prints with the MPI that mpi4py has loaded."""
    mend = f"put the mpirun of {vendor} {_dotted(version)} first on PATH"
    if banner is None:
        return Finding("mpirun", "is not on PATH, or does not run", "warning", mend)
    # MPICH's launcher gives its version on the second line.
    title = re.sub(r" build details:\s+Version:\s+", " ", banner).strip().partition("\n")[0]
    open_mpi = re.search(r"\((?:Open MPI|OpenRTE)\) (\d+)", banner)
    if (int(open_mpi[1]) if open_mpi else None) != (version[0] if vendor == "Open MPI" else None):
        return Finding("mpirun", f"belongs to another MPI: {title}", "warning", mend)
    return Finding("mpirun", title)


def judge_srun(listing: str | None, plugin: str) -> Finding:
    """Read what `srun --mpi=list` prints."""
    if listing is None:
        return Finding("SLURM", "none found; only `usct submit` needs it")
    if plugin not in listing:
        mend = "start the ranks with mpirun, or set SLURM_MPI_TYPE to one of `srun --mpi=list`"
        return Finding("SLURM", f"srun does not offer --mpi={plugin}", "warning", mend)
    return Finding("SLURM", f"srun offers --mpi={plugin}")


def judge_petsc(version: tuple[int, ...], scalar: str, index_bits: int) -> Finding:
    fact = f"{_dotted(version)}, {scalar} scalars, {index_bits}-bit indices"
    mend = build_fault(version, scalar).partition("; ")[2]
    return Finding("PETSc", fact, "fault" if mend else "ok", mend)


def judge_libraries(loaded: Iterable[str]) -> Finding:
    """Two MPI libraries in one process mean that the bindings were built for different ones."""
    found = sorted({path for path in loaded if re.match(r"libmpi(ch)?[.-]", Path(path).name)})
    if len(found) > 1:
        return Finding("libraries", f"several MPIs are loaded: {', '.join(found)}", "fault", _REBUILD)
    return Finding(
        "libraries", f"one MPI is loaded: {found[0]}" if found else "no MPI library was recognised"
    )


def _packages() -> Iterator[Finding]:
    names = ("numpy", "scipy", "numba")
    yield Finding("packages", ", ".join(f"{name} {metadata.version(name)}" for name in names))


def _kernels() -> Iterator[Finding]:
    from llvmlite import binding

    from usct_mpi.kernels.cache import cache_folder

    processor = f"compiled for {binding.get_host_cpu_name()}"
    if folder := cache_folder():
        yield Finding("kernels", f"{processor}, kept in {folder}")
    else:
        mend = "set NUMBA_CACHE_DIR to a folder that you may write to"
        yield Finding("kernels", f"{processor}, anew in every run", "warning", mend)


def _hdf5() -> Iterator[Finding]:
    # Debian's h5py would show a lone process its serial flavour.
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    from usct_mpi.io.hdf5 import h5py

    fact = f"{h5py.version.hdf5_version}, h5py {h5py.__version__}"
    if h5py.get_config().mpi:
        yield Finding("HDF5", f"{fact}, parallel")
    else:
        mend = (
            f"remove the h5py in {Path(h5py.__file__).parents[1]} if it hides a parallel one, or {_REBUILD}"
        )
        yield Finding("HDF5", f"{fact}, serial, so one rank writes for all", "warning", mend)


def _mpi(banner: str | None, plugins: str | None) -> Iterator[Finding]:
    from usct_mpi.parallel.world import MPI, usual_srun_plugin, world

    vendor, version = MPI.get_vendor()
    yield Finding("MPI", f"{vendor} {_dotted(version)}, mpi4py {import_module('mpi4py').__version__}")
    if launched_ranks() is None:
        yield judge_launcher(banner, vendor, version)
        yield judge_srun(plugins, (plugins and chosen_srun_plugin()) or usual_srun_plugin())
        return
    nodes = world().allgather(MPI.Get_processor_name())
    yield Finding("ranks", f"{len(nodes)} on {len(set(nodes))} node(s)")


def _petsc() -> Iterator[Finding]:
    from usct_mpi.parallel.world import HAS_MPI, world

    petsc = import_module("petsc4py.lib").ImportPETSc()
    build = judge_petsc(petsc.Sys.getVersion(), petsc.ScalarType.__name__, 8 * petsc.IntType().itemsize)
    yield build
    if build.level == "ok" and HAS_MPI:
        seen, ranks = import_module("usct_mpi.parallel.petsc").PETSc.COMM_WORLD.size, world().size
        if seen != ranks:
            yield Finding("PETSc", f"sees {seen} of {ranks} ranks", "fault", _REBUILD)


def _trial_start() -> Iterator[Finding]:
    """In another process, since a library that cannot start aborts the one that it is in."""
    command = [sys.executable, "-c", "import usct_mpi.parallel.petsc"]
    try:
        trial = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=60)
    except subprocess.TimeoutExpired:
        reason = "no answer within a minute"
    else:
        if not trial.returncode:
            yield Finding("start", "MPI and PETSc start on this machine")
            return
        lines = [line.strip() for line in trial.stderr.splitlines() if re.search(r"\w", line)]
        reason = " ".join(lines[-1:] if "Traceback" in trial.stderr else lines[:2]) or "a crash"
    mend = (
        "check MPI's settings, such as OMPI_MCA_*. A login node may forbid MPI: `usct submit` and "
        "`usct plan` work there all the same, and `usct doctor` can be run in a job"
    )
    yield Finding("start", f"MPI or PETSc does not start ({reason})", "fault", mend)


def _failed_to_load(subject: str, error: Exception) -> Finding:
    reason = str(error).strip().partition("\n")[0]
    if "numpy" in reason.lower():
        mend = (
            "it was built for another NumPy; remove .venv and run `scripts/install`, which keeps them matched"
        )
    else:
        mend = "load the modules that it was installed with, or run `scripts/install`"
    return Finding(subject, f"does not load: {reason}", "fault", mend)


def _output_of(*command: str) -> str | None:
    """What a launcher prints, or None if it does not run. Ranks that were launched ask none."""
    if launched_ranks() is not None or not shutil.which(command[0]):
        return None
    try:
        result = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if result.returncode else result.stdout + result.stderr


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))
