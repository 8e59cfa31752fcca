"""When a kernel is compiled again, and when it is not."""

import importlib
import resource
import sys

import pytest
from numba.core.codegen import JITCPUCodegen
from support import run

from usct_mpi.kernels import cache
from usct_mpi.kernels.node_lock import NodeLock

FILES = {
    "constants": "SCALE = 2\nUNUSED = 1",
    "helpers": """
from typing import NamedTuple
from constants import SCALE
from usct_mpi.kernels.jit import inlined
class Pair(NamedTuple):
    a: int; b: int
@inlined
def scaled(x): return SCALE * x
@inlined
def unused(x): return x - 1
""",
    "caller": """
import helpers
from usct_mpi.kernels.jit import kernel
@kernel
def work(pair): return helpers.scaled(pair.a)
""",
}


@pytest.fixture
def new_run(tmp_path, monkeypatch):
    """Imports the files afresh, with an edit, and gives the kernel's result and whether it was compiled."""
    (tmp_path / "cache").mkdir()
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def start(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
        importlib.invalidate_caches()
        caller = importlib.import_module("caller")
        for name in FILES:
            del sys.modules[name]
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "caller", caller)
            patch.setitem(sys.modules, "helpers", caller.helpers)
            return caller.work(caller.helpers.Pair(5, 7)), bool(caller.work.stats.cache_misses)

    return start


def test_a_kernel_is_compiled_again_only_after_a_change_in_what_it_uses(new_run):
    assert new_run() == (10, True)
    assert new_run("UNUSED = 1", "UNUSED = 9") == new_run("x - 1", "x - 2") == (10, False)
    assert new_run("SCALE = 2", "SCALE = 3") == (15, True)
    assert new_run("SCALE * x", "SCALE + x") == (7, True)
    assert new_run("a: int; b: int", "b: int; a: int") == (14, True)
    assert new_run() == (10, False)


def test_each_processor_has_a_file_of_its_own(new_run, tmp_path, monkeypatch):
    new_run()
    (first,) = (tmp_path / "cache").iterdir()
    before = first.read_bytes()
    monkeypatch.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor", ""))
    assert new_run() == (10, True)
    assert len(list((tmp_path / "cache").iterdir())) == 2 and first.read_bytes() == before


def test_a_full_folder_or_a_damaged_file_costs_only_a_compilation(new_run, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        assert new_run() == (10, True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list((tmp_path / "cache").iterdir())
    new_run()
    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(file.read_bytes()[:-100])
    assert [new_run(), new_run()] == [(10, True), (10, False)]


def test_of_ranks_that_start_together_one_compiles(tmp_path):
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    code = """if True:
        import caller
        from mpi4py import MPI
        MPI.COMM_WORLD.Barrier()
        assert caller.work(caller.helpers.Pair(5, 7)) == 10
        assert MPI.COMM_WORLD.allreduce(len(caller.work.stats.cache_misses)) == 1
    """
    run(sys.executable, "-c", code, ranks=2, cwd=tmp_path, env={"NUMBA_CACHE_DIR": str(tmp_path)})


def test_a_lock_that_is_never_released_is_not_awaited_for_ever(tmp_path):
    holder, waiter = NodeLock(patience=1), NodeLock(patience=0.2)
    holder.acquire(str(tmp_path))
    waiter.acquire(str(tmp_path))
    assert holder._held and not waiter._held
    holder.release()


def test_every_process_finds_the_same_names_for_our_kernels():
    code = """if True:
        from usct_mpi.kernels import fingerprint, rays, sweeps
        from usct_mpi.kernels.waves import march, rotation, scattering
        for module in (rays, sweeps, march, rotation, scattering):
            print(fingerprint.fingerprint([f for f in vars(module).values() if hasattr(f, "py_func")]))
    """
    one, other = (run(sys.executable, "-c", code, env={"PYTHONHASHSEED": seed}).stdout for seed in "12")
    assert one == other and len(set(one.split())) == 5
