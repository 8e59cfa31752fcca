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
import signal, sys, time
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
print("working", flush=True)
signal.sigtimedwait([signal.SIGUSR1], float(sys.argv[2]))
time.sleep(0.2)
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
    """A PATH whose srun starts one process, and whose scontrol only says what it was asked."""
    for name, body in (("srun", 'shift 3; exec "$@"'), ("scontrol", 'echo scontrol "$@"'), ("sleep", "")):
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
        requests = [line for line in shell.stdout.read().splitlines() if line.startswith("scontrol")]
    assert shell.returncode == status
    assert requests == ([request_made] if request_made else [])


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
