import os
import sys
from types import SimpleNamespace

import pytest
from support import run

from usct_mpi.parallel import start


def test_the_settings_for_one_node_do_not_pass_to_jobs_that_a_script_starts():
    code = """if True:
        import os
        os.environ.pop("OMPI_MCA_btl", None)
        before = dict(os.environ)
        import usct_mpi.parallel.world
        assert os.environ == before, os.environ.items() - before.items()
    """
    run(sys.executable, "-c", code)


def test_a_broken_pipe_stays_an_exception_in_the_callers_program():
    code = """if True:
        import os
        import usct_mpi.parallel.petsc
        reader, writer = os.pipe()
        os.close(reader)
        try:
            os.write(writer, b"lost")
        except BrokenPipeError:
            print("caught")
    """
    assert run(sys.executable, "-c", code).stdout == "caught\n"


@pytest.mark.parametrize(
    ("variables", "site", "user", "is_open"),
    [
        ({}, "# pml = ucx\nbtl_base_verbose = 0\npml = ^ucx\nbtl = ^uct,openib", "", True),
        ({}, "pml = ucx", "", False),
        ({}, "", "btl=^vader,tcp", False),
        ({"OMPI_MCA_btl": "^vader,tcp,openib,uct"}, "", "", False),
        ({"OMPI_MCA_mca_base_param_files": "site.conf"}, "", "", False),
    ],
)
def test_a_sites_choice_of_transports_wins(tmp_path, monkeypatch, variables, site, user, is_open):
    if not start.is_open_mpi():
        pytest.skip("only Open MPI is given settings")
    (tmp_path / ".openmpi").mkdir()
    (tmp_path / ".openmpi/mca-params.conf").write_text(user)
    (tmp_path / "openmpi-mca-params.conf").write_text(site)
    places = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "OPAL_SYSCONFDIR": str(tmp_path)}
    monkeypatch.setattr(os, "environ", places | variables)
    assert ("OMPI_MCA_pml" in start._start_settings()) == is_open


@pytest.mark.parametrize(("build", "is_foreign"), [("--with-device=ch4", True), ("--with-pmix=/usr", False)])
def test_mpich_is_not_started_under_open_mpis_launcher(monkeypatch, build, is_foreign):
    library = SimpleNamespace(get_vendor=lambda: ("MPICH", (4, 2)), Get_library_version=lambda: build)
    monkeypatch.setattr(start, "MPI", library)
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    assert start.launcher_is_foreign() == is_foreign


def test_an_mpi_without_shared_windows_gives_the_same_whole():
    code = """if True:
        from usct_mpi.parallel.layout import Layout
        from usct_mpi.parallel.world import world
        with Layout((520, 520), world()) as layout:
            assert layout.whole(layout.part(world().rank), "model").mean() == 0.5
    """
    run(sys.executable, "-c", code, ranks=2, env={"OMPI_MCA_osc": "ucx"})
