"""Starting MPI, within the site's settings, and only where it is wanted and can work."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import mpi4py

from usct_mpi.parallel import launch

# mpi4py would start MPI on import, before its library can be compared with the launcher.
if "mpi4py.MPI" not in sys.modules:
    launch.delay_mpi()

from mpi4py import MPI

# Open MPI's frameworks that carry messages, and the components of them that one node needs.
_TRANSPORTS = "pml|btl|mtl|osc"
_ONE_NODE = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}
_NEEDED = {"ob1", "self", "vader", "sm"}


def start_mpi() -> None:
    """Start it, unless that is done, unwanted, or bound to abort under this launcher."""
    if MPI.Is_initialized() or launch.is_without_mpi() or launcher_is_foreign():
        return
    with _environment(_start_settings()):
        MPI.Init_thread(_thread_level())


def is_open_mpi() -> bool:
    return bool(MPI.get_vendor()[0] == "Open MPI")


def launcher_is_foreign() -> bool:
    """Whether the launcher certainly cannot introduce this library's ranks to each other."""
    if not is_open_mpi():
        # Open MPI's mpirun speaks only PMIx, which other libraries do if they were built with it.
        built_with_pmix = re.search(r"--with-pmix(?!=no)|--with-pmi=pmix", MPI.Get_library_version())
        return "OMPI_COMM_WORLD_SIZE" in os.environ and not built_with_pmix
    if (launch.launched_ranks() or 1) == 1 or not launch.is_step_without_pmix():
        return False
    try:
        components = subprocess.run(["ompi_info", "--parsable"], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    # These speak SLURM's and Cray's older protocols.
    return not re.search(rb"mca:pmix:(s1|s2|cray):", components)


def _thread_level() -> int:
    """The one that mpi4py would have asked for."""
    threads = os.environ.get("MPI4PY_RC_THREADS", str(mpi4py.rc.threads))
    level = os.environ.get("MPI4PY_RC_THREAD_LEVEL", mpi4py.rc.thread_level)
    if threads.lower() in ("0", "no", "off", "false"):
        level = "single"
    return int(getattr(MPI, f"THREAD_{level.upper()}", MPI.THREAD_MULTIPLE))


def _start_settings() -> dict[str, str | None]:
    """Variables to set, or with None to hide, while MPI starts."""
    settings: dict[str, str | None] = {}
    lone_step = launch.launched_ranks() == 1 and launch.is_step_without_pmix() and is_open_mpi()
    if lone_step:
        # Open MPI would look for srun's protocol and abort, though one rank needs no introduction.
        settings |= dict.fromkeys(name for name in os.environ if name.startswith("SLURM_"))
    if (lone_step or launch.launched_ranks() is None) and "OMPI_MCA_ess_singleton_isolated" not in os.environ:
        # A lone Open MPI process would otherwise start a daemon.
        settings["OMPI_MCA_ess_singleton_isolated"] = "1"
    if launch.on_one_node() and _site_leaves_transports_open():
        # Probing for network fabrics is most of MPI's start-up time.
        settings |= _ONE_NODE
    return settings


def _site_leaves_transports_open() -> bool:
    """Whether it is certain that the site's settings at most rule out components that one node can spare."""
    if any(
        re.fullmatch(rf"OMPI_MCA_({_TRANSPORTS}|mca_\w*(files?|prefix|path))", name) for name in os.environ
    ):
        return False
    if not (program := shutil.which("ompi_info")):
        return False
    prefix = Path(os.environ.get("OPAL_PREFIX") or Path(program).resolve().parents[1])
    folder = Path(
        os.environ.get("OPAL_SYSCONFDIR") or ("/etc/openmpi" if prefix == Path("/usr") else prefix / "etc")
    )
    try:
        text = (folder / "openmpi-mca-params.conf").read_text(errors="replace")
    except OSError:
        return False
    for file in (folder / "openmpi-mca-params-override.conf", "~/.openmpi/mca-params.conf"):
        with suppress(OSError, RuntimeError):
            text += "\n" + Path(file).expanduser().read_text(errors="replace")
    choices = re.findall(rf"^\s*(?:--?mca\s+)?(?:{_TRANSPORTS})[\s=]+(.*)", text, re.MULTILINE)
    return all(choice.startswith("^") and not _NEEDED & set(re.findall(r"\w+", choice)) for choice in choices)


@contextmanager
def _environment(settings: dict[str, str | None]) -> Iterator[None]:
    """For this process alone: a job that inherited the settings could not reach a second node."""

    def apply(values: dict[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in settings}
    apply(settings)
    try:
        yield
    finally:
        apply(before)
