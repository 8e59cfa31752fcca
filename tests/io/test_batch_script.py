"""Batch scripts run by bash alone; tests/cli/test_submit.py gives them to a real SLURM."""

import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from support import ENVIRONMENT, ROOT, run

from usct_mpi.core.errors import InputError
from usct_mpi.io.batch_script import LAUNCHERS, SUPERVISOR, BatchJob, parse_time_limit

# Stands for a reconstruction: it takes a moment to save, then exits with the status it was given.
STOPPABLE = """
import sys, time
from usct_mpi.core.stopping import stop_on_signals
stop, deadline = stop_on_signals(), time.monotonic() + float(sys.argv[2])
print("working", flush=True)
while not (stop.received or stop.is_on_file()) and time.monotonic() < deadline:
    time.sleep(0.02)
time.sleep(0.2)
print("saved" if stop.received or stop.is_on_file() else "not asked", flush=True)
sys.exit(int(sys.argv[1]))
"""


@pytest.fixture
def job(tmp_path):
    return BatchJob(
        "name",
        ["true"],
        tmp_path,
        tmp_path / "log",
        ranks=2,
        seconds=5400,
        launcher="srun",
        srun_plugin="pmix",
    )


@pytest.fixture
def environment(tmp_path):
    """A PATH whose launchers start one process, and whose scontrol only says what it was asked.

    Its mpirun is, like Intel MPI's, a shell script that would die of SIGUSR1 and leave its ranks running.
    """
    bodies = {"srun": 'shift 3; exec "$@"', "mpirun": 'shift 4; "$@"; exit $?', "sleep": ""}
    for name, body in (bodies | {"scontrol": 'echo scontrol "$@" "$JOB_RECORD"'}).items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    return ENVIRONMENT | {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}", "SLURM_JOB_ID": "7"}


def test_arguments_stay_text(job, environment):
    words = ["a b", "$(touch x)", "`touch x`", "it's", '"', "\\", "*", "&;", "", "two\nlines"]
    script = replace(job, command=["printf", r"%s\0", *words]).script()
    assert run("bash", "-c", script, env=environment).stdout.split("\0")[:-1] == words


@pytest.mark.parametrize(
    ("sent", "status", "variables", "request_made"),
    [
        (signal.SIGUSR1, 75, {}, "scontrol requeue 7"),
        (signal.SIGUSR1, 75, {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "0"}, "scontrol requeue 7_0"),
        (signal.SIGUSR1, 0, {}, None),
        (signal.SIGUSR1, 75, {"SLURM_RESTART_COUNT": "50"}, None),
        (signal.SIGTERM, 75, {}, None),
        (None, 2, {}, None),
    ],
    ids=["warned", "array task", "finished in time", "requeued too often", "cancelled", "failed"],
)
def test_only_a_job_stopped_by_the_warning_is_requeued(
    job, environment, sent, status, variables, request_made
):
    patience = 60 if sent == signal.SIGUSR1 else 0
    script = replace(job, command=[sys.executable, "-c", STOPPABLE, str(status), str(patience)]).script()
    with subprocess.Popen(
        ["bash", "-c", script], stdout=subprocess.PIPE, text=True, env=environment | variables
    ) as shell:
        assert shell.stdout.readline() == "working\n"
        if sent:
            shell.send_signal(sent)
        requests = [line.strip() for line in shell.stdout if line.startswith("scontrol")]
    assert shell.returncode == status
    assert requests == ([request_made] if request_made else [])


@pytest.mark.parametrize(("launcher", "folder"), [("mpirun", "."), ("srun", "not writable")])
def test_the_warning_reaches_the_ranks_by_a_file_or_else_by_a_signal(job, environment, launcher, folder):
    command = [sys.executable, "-c", STOPPABLE, "75", "20"]
    script = replace(job, command=command, launcher=launcher, log=job.folder / folder / "log").script()
    with subprocess.Popen(
        ["bash", "-c", script], stdout=subprocess.PIPE, text=True, env=environment
    ) as shell:
        assert shell.stdout.readline() == "working\n"
        shell.send_signal(signal.SIGUSR1)
        lines = shell.stdout.read().splitlines()
    assert (lines[0], lines[-1].strip(), shell.returncode) == ("saved", "scontrol requeue 7", 75)
    assert not list(job.folder.glob(".usct-stop*"))


@pytest.mark.parametrize(
    ("record", "left"), [("MinMemoryCPU=2G ", "|2"), ("MinMemoryNode=1G ", "1|"), ("MinMemoryNode=0 ", "|")]
)
def test_an_inherited_request_for_memory_is_dropped(job, environment, record, left):
    script = replace(job, command=["sh", "-c", 'echo "$SLURM_MEM_PER_NODE|$SLURM_MEM_PER_CPU"']).script()
    both = {"SLURM_MEM_PER_NODE": "1", "SLURM_MEM_PER_CPU": "2", "JOB_RECORD": record}
    assert run("bash", "-c", script, env=environment | both).stdout.strip() == left


@pytest.mark.parametrize("change", [{"name": "a\nrm -r ."}, {"options": ["-p short"]}, {"options": ["x"]}])
def test_what_would_escape_its_line_is_refused(job, change):
    with pytest.raises(InputError):
        replace(job, **change).script()


def test_time_limits(job):
    script = replace(job, seconds=parse_time_limit("1-02:03:04")).script()
    assert "#SBATCH --time=26:03:04\n" in script and "USR1@300\n" in script
    assert "USR1@30\n" in replace(job, seconds=parse_time_limit("0:02:00")).script()
    for text in ("30", "1:30", "0:01:00", "1:75:00"):
        with pytest.raises(InputError, match=text):
            parse_time_limit(text)


@pytest.mark.parametrize("name", ["reconstruct.sbatch", "study.sbatch", "large.sbatch"])
def test_the_ready_scripts_keep_step_with_the_written_ones(name):
    script = (ROOT / "jobs" / "slurm" / name).read_text()
    assert script.endswith(SUPERVISOR)
    assert all(f"launcher=({launcher.format(plugin='pmix')})" in script for launcher in LAUNCHERS.values())
