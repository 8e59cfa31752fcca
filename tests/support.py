"""Running the product as users do, and finding the outside data."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("USCT_DATA", ROOT.parent / "shared" / "data"))
USCT = [sys.executable, "-m", "usct_mpi"]

# Open MPI jobs share one session folder, which a job that ends may remove while another is starting.
# So each test worker has its own.
_SESSIONS = tempfile.mkdtemp(prefix="usct-")
atexit.register(shutil.rmtree, _SESSIONS, ignore_errors=True)
os.environ |= dict.fromkeys(("OMPI_MCA_orte_tmpdir_base", "PRTE_MCA_prte_tmpdir_base"), _SESSIONS)

# Taken before any test starts MPI here, which leaves variables that would confuse a child's mpirun.
ENVIRONMENT = dict(os.environ) | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}

# Put before a program, with the node of each rank.
PRETEND_NODES = """
from usct_mpi.parallel import world as _world
_world.node_of = lambda comm: _world.split(comm, {nodes}[_world.world().rank])
"""


def launcher(ranks):
    return ["mpirun", "-n", str(ranks)] if ranks else []


def run(*command, ranks=0, status=0, cwd=None, env=None, timeout=300):
    """Run a command, under mpirun if `ranks` is given, and check its exit status unless that is None."""
    result = subprocess.run(
        [*launcher(ranks), *map(str, command)],
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        timeout=timeout,
    )
    assert status is None or result.returncode == status, result.stdout + result.stderr
    return result


def usct(*arguments, **options):
    return run(*USCT, *arguments, **options)


def refusal(*arguments, **options):
    """The one message with which `usct` refuses these arguments."""
    result = usct(*arguments, status=2, **options)
    assert "Traceback" not in result.stderr
    (message,) = [line for line in result.stderr.splitlines() if line.startswith("usct: error:")]
    return message


def outside_data(name):
    """A file of the validation data, which is no part of the project; the test skips without it."""
    if not (DATA / name).exists():
        pytest.skip(f"the outside data set {name} is absent; set USCT_DATA to the folder that holds it")
    return DATA / name
