from subprocess import CompletedProcess

import pytest

from usct_mpi import InputError
from usct_mpi.io import slurm


def test_a_job_inherits_the_users_choices_and_nothing_of_the_present_job():
    kept = ["PATH", "SLURM_CONF", "SBATCH_ACCOUNT", "OMPI_MCA_pml", "PMIX_MCA_gds", "I_MPI_FABRICS"]
    dropped = [
        "SLURM_JOB_ID",
        "SLURM_MEM_PER_NODE",
        "SLURM_CPU_BIND",
        "SLURM_STEP_NUM_TASKS",
        "SLURM_MPI_TYPE",
    ]
    dropped += ["SRUN_CPUS_PER_TASK", "PMI_FD", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_MCA_ess"]
    assert list(slurm.job_environment(dict.fromkeys(kept + dropped, "1"))) == kept
    outside_a_job = {"SLURM_CPU_BIND": "none", "SLURM_MPI_TYPE": "pmi2"}
    assert slurm.job_environment(outside_a_job) == outside_a_job


@pytest.mark.parametrize(("default", "plugin"), [("cray_shasta",) * 2, ("none", None), ("(null)", None)])
def test_the_sites_default_plugin_is_taken(monkeypatch, default, plugin):
    monkeypatch.delenv("SLURM_MPI_TYPE", raising=False)
    monkeypatch.setattr(slurm, "_output", lambda *_: f"MinJobAge  = 300\nMpiDefault    = {default}\n")
    assert slurm.chosen_srun_plugin() == plugin


def test_an_sbatch_that_gives_no_job_is_quoted(monkeypatch, tmp_path):
    """As with --test-only."""
    monkeypatch.setattr(slurm, "_call", lambda *_: CompletedProcess([], 0, "", "Job 7 to start at noon\n"))
    with pytest.raises(InputError, match=r"no job id .*to start at noon"):
        slurm.submit(tmp_path / "job.sbatch")
