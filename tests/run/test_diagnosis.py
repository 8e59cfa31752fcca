import pytest

from usct_mpi.run.diagnosis import judge_launcher, judge_libraries, judge_petsc, judge_srun

HYDRA = "HYDRA build details:\n    Version: 4.0.2"


@pytest.mark.parametrize(
    ("banner", "vendor", "version", "level"),
    [
        ("mpirun (Open MPI) 4.1.4\n\nReport bugs", "Open MPI", (4, 1, 6), "ok"),
        (HYDRA, "MPICH", (4, 0, 2), "ok"),
        (HYDRA, "Open MPI", (4, 1, 4), "warning"),
        ("mpirun (Open MPI) 4.1.4", "MPICH", (4, 0, 2), "warning"),
        ("mpirun (Open MPI) 5.0.7", "Open MPI", (4, 1, 4), "warning"),
        (None, "Open MPI", (4, 1, 4), "warning"),
    ],
)
def test_the_launcher_must_belong_to_the_library(banner, vendor, version, level):
    finding = judge_launcher(banner, vendor, version)
    assert finding.level == level
    assert (vendor in finding.mend) == (level != "ok")


@pytest.mark.parametrize(
    ("version", "scalar", "level"),
    [((3, 18, 0), "float64", "ok"), ((3, 15, 5), "float64", "fault"), ((3, 22, 1), "complex128", "fault")],
)
def test_petsc_must_be_recent_real_and_double(version, scalar, level):
    assert judge_petsc(version, scalar, 32).level == level


def test_two_mpi_libraries_are_a_fault_but_the_parts_of_one_are_not():
    one = ["/lib/libmpi.so.40", "/lib/libmpi.so.40", "/lib/libmpi_mpifh.so.40", "/lib/libhdf5_openmpi.so"]
    assert judge_libraries(one).level == "ok"
    finding = judge_libraries([*one, "/conda/lib/libmpich.so.12"])
    assert finding.level == "fault" and "/conda/lib/libmpich.so.12" in finding.fact


def test_the_version_of_mpichs_launcher_is_shown():
    assert judge_launcher(HYDRA, "MPICH", (4, 0, 2)).fact == "HYDRA 4.0.2"


def test_srun_must_offer_the_plugin_that_the_mpi_needs():
    assert judge_srun("none\npmi2\npmix", "pmix").level == "ok"
    assert judge_srun("none\npmi2", "pmi2").level == "ok"
    assert "mpirun" in judge_srun("none\npmi2", "pmix").mend
