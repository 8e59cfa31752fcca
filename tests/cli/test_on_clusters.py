"""The command on login nodes, under launchers, and with a stack that does not fit."""

import shlex
import sys

import numpy as np
import pytest
from lumps import lumps
from support import ENVIRONMENT, USCT, refusal, run, usct

from usct_mpi import Scan, write_image, write_scan
from usct_mpi.cli.commands import reconstruct
from usct_mpi.cli.job import load_job
from usct_mpi.core.arrays import ring
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import distances

# With either, Open MPI or MPICH aborts as it starts.
NO_MPI = {"OMPI_MCA_pml": "forbidden", "MPIR_CVAR_CH4_NETMOD": "forbidden"}
RANK = "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}"


def for_each_rank(words, **options):
    return run("bash", "-c", f"{shlex.join(USCT)} {words}", ranks=2, **options)


def test_a_plan_is_made_under_a_launcher_where_mpi_cannot_start(tmp_path):
    """For a stack of traces, whose plan samples the picking, the rays and the waves."""
    points = ring(24, 0.05)
    cycles = 3e5 * (np.arange(400) / 3e6 - distances(points, points)[..., None] / 1490 - 15e-6)
    traces = np.stack(2 * [np.exp(-(cycles**2)) * np.sin(2 * np.pi * cycles)])
    write_scan(tmp_path / "scan.h5", Scan(points, points, traces=traces, slice_z=[0, 2e-3], sample_rate=3e6))
    assert "Recommended" in usct("plan", "scan.h5", ranks=1, cwd=tmp_path, env=NO_MPI).stdout


def test_doctor_reports_that_mpi_cannot_start():
    assert "does not start" in refusal("doctor", env=NO_MPI)


def test_each_launched_process_runs_a_serial_command_for_itself(tmp_path):
    write_image(tmp_path / "image.h5", lumps())
    for_each_rank(f"export image.h5 -o f{RANK}.mat", cwd=tmp_path, env=NO_MPI)
    assert sorted(path.name for path in tmp_path.glob("*.mat")) == ["f0.mat", "f1.mat"]


def test_ranks_with_different_arguments_are_refused(tmp_path):
    result = for_each_rank(f"reconstruct scan{RANK}.h5 -o image{RANK}.h5", cwd=tmp_path, status=2)
    assert result.stderr.count("different arguments") == 1


def test_a_complex_petsc_gets_one_message(tmp_path):
    code = """if True:
        import numpy, petsc4py.lib
        petsc4py.lib.ImportPETSc().ScalarType = numpy.complex128
        from usct_mpi.cli.main import main
        main()
    """
    result = run(
        sys.executable, "-c", code, "reconstruct", "scan.h5", "-o", "image.h5", cwd=tmp_path, status=2
    )
    (message,) = result.stderr.splitlines()
    assert "complex128" in message and "PETSC_DIR" in message


def test_a_binding_that_misses_its_library_gets_one_message(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('libmpi.so.40: cannot open shared object file')")
    path = f"{tmp_path}:{ENVIRONMENT.get('PYTHONPATH', '')}"
    assert "libmpi.so.40" in refusal(
        "pick", "scan.h5", "-o", "picks.h5", cwd=tmp_path, env={"PYTHONPATH": path}
    )


def test_the_manuals_job_files_work_in_any_folder_and_the_users_own_win(tmp_path, monkeypatch):
    def prior(config):
        words = ["scan.h5", "-o", "image.h5", "--config", config]
        return load_job(reconstruct.command.make_context("usct", words).params).settings.prior

    monkeypatch.chdir(tmp_path)
    assert prior("jobs/slice.toml") == "laplacian"
    with pytest.raises(InputError, match=r"slice\.toml"):
        prior("mine/slice.toml")
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs/slice.toml").write_text("prior = 'wavelet'")
    assert prior("jobs/slice.toml") == "wavelet"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('scan = "~no-such-user/a"', "unknown user"),
        ('scan = "a\\u0000"', "NUL"),
        ("a = " + "[" * 5000, "TOML"),
    ],
    ids=["home", "NUL", "brackets"],
)
def test_a_job_file_that_cannot_be_meant_gets_a_message(tmp_path, text, cause):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_job({"config": tmp_path / "job.toml"})
