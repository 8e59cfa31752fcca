"""`usct submit` and the ready batch scripts, on a real SLURM that scripts/local-slurm starts."""

import json
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from own_priors import Smooth
from support import ENVIRONMENT, ROOT, USCT, refusal, run, usct

from usct_mpi import read_image, read_scan
from usct_mpi import reconstruct as reconstruct_scan
from usct_mpi.cli.commands import reconstruct
from usct_mpi.cli.job import load_job
from usct_mpi.io.checkpoint import Checkpoints, SliceProgress

QUICK = ["--spacing=4mm", "--iterations=2"]
AWKWARD = "a \"b\" 'c' $HOME `id` &;# %j é"

# Holds a job's first run from its first checkpoint until it is warned, however quick the machine is.
WAITING_PRIOR = """
import os, time
from pathlib import Path
from own_priors import Smooth

class Waiting(Smooth):
    def gradient(self, x, spacing):
        if "SLURM_RESTART_COUNT" not in os.environ and any(Path(__file__).parent.glob("*/slice-*.h5")):
            while not Path(os.environ["USCT_STOP_FILE"]).exists():
                time.sleep(0.05)
        return super().gradient(x, spacing)

prior = Waiting()
"""


class Slurm:
    def __init__(self, environment):
        self.environment = environment

    def __call__(self, *command, **options):
        return run(*command, env=self.environment, **options).stdout.strip()

    def submit(self, *arguments, within=(), **options):
        return self(*within, *USCT, "submit", "-n", 2, *arguments, **options).split()[2].rstrip(":")

    def field(self, job, name):
        return self("squeue", "--noheader", "--states=all", f"--jobs={job}", f"--Format={name}:200")

    def finish(self, job):
        """The state in which the job ends."""
        wait_until(lambda: not self("squeue", "--noheader", f"--jobs={job}"))
        return self.field(job, "State")


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.fixture(scope="module")
def slurm():
    # It says what its environment is, and holds the cluster up until its input closes, even if we die.
    holder = "import json, os, sys; print(json.dumps(dict(os.environ)), flush=True); sys.stdin.read()"
    with subprocess.Popen(
        [ROOT / "scripts" / "local-slurm", sys.executable, "-c", holder],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"},
    ) as cluster:
        announcement = cluster.stdout.readline()
        if not announcement:
            pytest.skip(cluster.stderr.read())
        yield Slurm(json.loads(announcement))
        cluster.communicate(timeout=120)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    folder, truth = tmp_path_factory.mktemp("scans"), tmp_path_factory.mktemp("truth") / "breast.h5"
    usct("phantom", "--spacing=2mm", "-o", truth)
    usct("simulate", truth, "--elements=32", "--noise=20ns", "-o", folder / "scan.h5")
    return folder / "scan.h5"


@pytest.mark.parametrize(("launcher", "name"), [("mpirun", AWKWARD), ("srun", "back\\slash %j")])
def test_a_job_runs_on_two_ranks_and_names_stay_text(slurm, scan, tmp_path, launcher, name):
    folder = tmp_path / name
    folder.mkdir()
    # From a step that offers no MPI, whose request for memory is too small and of the other kind.
    flags, step = (
        [f"--launcher={launcher}", "--memory=1GB", *QUICK],
        ["srun", "--mpi=none", "-n1", "--mem=100M"],
    )
    job = slurm.submit(scan, "-o", f"{name}.h5", *flags, within=step, cwd=folder)
    assert slurm.finish(job) == "COMPLETED", (folder / f"{name}.h5.log").read_text()
    assert slurm.field(job, "Name") == name
    assert {path.name for path in folder.iterdir()} == {f"{name}.h5{end}" for end in ("", ".log", ".sbatch")}
    assert read_image(folder / f"{name}.h5").record["ranks"] == 2


@pytest.mark.parametrize("launcher", ["mpirun", "srun"])
def test_a_warned_job_requeues_itself_and_resumes(slurm, tmp_path, stack, launcher):
    scan, expected = stack
    image, log = tmp_path / "image.h5", tmp_path / "image.h5.log"
    shutil.copy(ROOT / "tests" / "own_priors.py", tmp_path)
    (prior := tmp_path / "prior.py").write_text(WAITING_PRIOR)
    job = slurm.submit(scan, "-o", image, f"--launcher={launcher}", f"--prior-file={prior}", *QUICK)
    wait_until(lambda: any(tmp_path.glob("*.checkpoint/slice-*.h5")))
    # The very signal that SLURM sends before the time limit, without the minutes of waiting for it.
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: slurm.field(job, "State") not in ("RUNNING", "COMPLETING"))
    assert slurm.field(job, "State") == "PENDING" and not image.exists(), log.read_text()
    # SLURM holds a requeued job back for a while, and refuses it in the second in which it ended.
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now+2")

    assert slurm.finish(job) == "COMPLETED", log.read_text()
    assert slurm.field(job, "RestartCnt") == "1"
    assert "Resuming from" in log.read_text()
    assert np.sqrt(np.mean((read_image(image).sound_speed - expected) ** 2)) < 0.1


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """A scan of several slices for each rank, and its image from a run that was not interrupted."""
    folder = tmp_path_factory.mktemp("stack")
    usct("phantom", "--3d", "--spacing=3mm", "-o", "breast.h5", cwd=folder)
    usct("simulate", "breast.h5", "--elements=32", "--slices=4", "--noise=20ns", "-o", "scan.h5", cwd=folder)
    image = reconstruct_scan(read_scan(folder / "scan.h5"), prior=Smooth(), spacing="4mm", iterations=2)
    return folder / "scan.h5", image.sound_speed


def test_the_ready_scripts(slurm, scan, tmp_path):
    scripts = ROOT / "jobs" / "slurm"
    for arguments in (
        [scripts / "reconstruct.sbatch", scan, "-o", "one image.h5"],
        ["--array=0", scripts / "study.sbatch", scan.parent, "all images"],
    ):
        job = slurm("sbatch", "--parsable", *arguments, *QUICK, cwd=tmp_path)
        assert slurm.finish(job) == "COMPLETED", [path.read_text() for path in tmp_path.glob("*.out")]
    one, other = read_image(tmp_path / "one image.h5"), read_image(tmp_path / "all images" / scan.name)
    np.testing.assert_allclose(one.sound_speed, other.sound_speed, atol=0.01)


def test_srun_takes_the_plugin_that_the_site_names(scan, tmp_path):
    arguments = [scan, "-o", tmp_path / "image.h5", "-n", 2, "--launcher=srun", "--dry-run"]
    script = usct("submit", *arguments, env={"SLURM_MPI_TYPE": "cray_shasta"}).stdout
    assert "launcher=(srun --mpi=cray_shasta " in script


def test_what_slurm_refuses_is_told(slurm, scan, tmp_path):
    arguments = [scan, "-o", tmp_path / "image.h5", "-n", 2, "--partition=nowhere"]
    assert "nowhere" in refusal("submit", *arguments, env=slurm.environment)


def test_a_job_that_no_partition_can_serve_is_withdrawn(slurm, scan, tmp_path):
    message = refusal("submit", scan, "-o", tmp_path / "image.h5", "-n", 5000, env=slurm.environment)
    # Newer versions of SLURM refuse such a job themselves.
    assert "never start" in message or "SLURM refused it" in message
    assert "local has 1 node(s)" in message
    assert not slurm("squeue", "--noheader", "--states=PENDING")


def test_a_step_without_pmix_runs_one_rank_and_refuses_two(slurm, scan, tmp_path):
    step, job = ["srun", "--mpi=none"], [*USCT, "reconstruct", scan, "-o", tmp_path / "image.h5", *QUICK]
    assert "Wrote" in slurm(*step, "-n", 1, *job)
    result = run(*step, "--kill-on-bad-exit", "-n", 2, *job, env=slurm.environment, status=None)
    assert result.returncode and result.stderr.count("srun --mpi=pmi") == 1


def test_the_script_holds_the_whole_job(scan, tmp_path):
    config = tmp_path / "job.toml"
    config.write_text(
        f"scan = '{scan}'\noutput = 'image.h5'\nspacing = '0.7mm'\nmemory = '2GiB'\nprior = 'laplacian'\n"
        "[petsc]\nksp_rtol = 1e-3\nksp_monitor = true"
    )
    arguments = [
        "--config",
        str(config),
        "--weight",
        "1e-7",
        "--resume",
        "--uncertainty",
        "--no-reflectivity",
    ]
    script = usct("submit", "-n", 4, "--dry-run", "--sbatch=--nodes=2", *arguments).stdout
    assert script.startswith("#!/bin/bash\n") and list(tmp_path.iterdir()) == [config]
    assert "#SBATCH --mem-per-cpu=2560M\n#SBATCH --nodes=2\n" in script

    (line,) = [line for line in script.splitlines() if line.startswith("command=(")]
    words = shlex.split(line.removeprefix("command=(").removesuffix(")"))
    written, meant = (
        load_job(reconstruct.command.make_context("usct", given).params)
        for given in (words[words.index("reconstruct") + 1 :], arguments)
    )
    assert written == meant


def test_a_checkpoint_of_other_settings_is_refused_before_the_wait_in_the_queue(scan, tmp_path):
    checkpoints = Checkpoints(tmp_path / "image.h5", {"scan": "abc", "prior": "tv", "iterations": 2})
    checkpoints.begin(resume=False)
    checkpoints.save(0, SliceProgress(), [])
    assert "other settings (prior)" in refusal(
        "submit", scan, "-n", 2, "-o", "image.h5", *QUICK, cwd=tmp_path
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--method=fwi"], "scan.h5"), (["--time=30"], "time limit"), (["-o", "absent/image.h5"], "absent")],
)
def test_a_job_that_cannot_work_is_not_submitted(scan, tmp_path, arguments, cause):
    assert cause in refusal("submit", scan, "-n", 2, "-o", "image.h5", *arguments, cwd=tmp_path)
    assert not list(tmp_path.iterdir())
