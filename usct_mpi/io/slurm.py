"""Talking to SLURM: handing it a batch script, and finding out whether the job can ever start."""

import logging
import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path

from usct_mpi.core.errors import InputError

log = logging.getLogger(__name__)

# Within a job, these are the site's or the user's choices. SLURM's other variables describe that job.
_CHOICES = re.compile(
    r"SLURM_(CONF\w*|CLUSTERS|JWT|ACCOUNT|QOS|HINT|MPI_TYPE|PMIX?_(?!MAPPING)\w+|EXIT_\w+|TIME_FORMAT|DEBUG\w*)"
)
_OF_THE_JOB = re.compile(r"(SLURMD?|SRUN)_\w+")
_OF_THE_LAUNCH = re.compile(
    r"(PMI_(RANK|SIZE|FD|JOBID|PORT|ID)|PMIX_(?!MCA_|INSTALL)\w+|MPI_LOCAL\w+|OMPI_(COMM_WORLD|UNIVERSE|APP_CTX)\w+"
    r"|OMPI_MCA_(ess|pmix|initial_wdir|orte_(ess|hnp|local|launch|precondition|num|app|\w+_dir|tmpdir))\w*)"
)
# SLURM's reasons for a wait that would never end, and its ordinary ones.
_NEVER = re.compile(r"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|\w+PerJob\w*|MaxMemPerLimit")
_ORDINARY = ("", "None", "Priority", "Resources", "Dependency", "BeginTime", "Prolog")


def submit(script: Path) -> str:
    """Queue a batch script, and return the job's id. A job that could never start is withdrawn."""
    try:
        answer = _call("sbatch", "--parsable", str(script.absolute()))
    except OSError as error:
        raise InputError(
            f"{script}: is written, but sbatch cannot be run ({error.strerror}); submit it from a login node"
        ) from None
    if answer.returncode:
        reason = "; ".join(line.removeprefix("sbatch: error: ") for line in answer.stderr.splitlines())
        raise InputError(f"{script}: SLURM refused it ({reason}); {_offers()}")
    if not answer.stdout.strip():
        said = " ".join(answer.stderr.split()) or "nothing"
        raise InputError(f"{script}: sbatch gave no job id (it said: {said}); see `squeue` before you retry")
    job, _, cluster = answer.stdout.strip().splitlines()[-1].partition(";")
    there = [f"--clusters={cluster}"] if cluster else []
    state = _output("squeue", *there, "--noheader", f"--jobs={job}", "--format=%P %r").splitlines()
    partitions, _, reason = (state or [""])[-1].partition(" ")
    # With several partitions the reason is about one of them, and another may serve the job.
    if _NEVER.fullmatch(reason) and "," not in partitions and not _call("scancel", *there, job).returncode:
        raise InputError(
            f"{script}: asks for more than the partition {partitions} allows ({reason}), so job {job} would "
            f"never start and is cancelled; lower --ranks, --time or --memory, "
            f"or change --partition; {_offers()}"
        )
    if reason not in _ORDINARY:
        log.warning(f"SLURM holds job {job} back ({reason}); {_offers()}")
    return job


def chosen_srun_plugin() -> str | None:
    """The value for srun's --mpi, if the user or the site has set one."""
    if chosen := job_environment(os.environ).get("SLURM_MPI_TYPE"):
        return chosen
    default = re.search(r"^MpiDefault\s*= (\w+)", _output("scontrol", "show", "config"), re.MULTILINE)
    return default[1] if default and default[1] != "none" else None


def job_environment(present: Mapping[str, str]) -> dict[str, str]:
    """What a new job inherits: nothing that describes the allocation or the launch that it is sent from."""

    def is_passed_on(name: str) -> bool:
        if name == "SLURM_MPI_TYPE":
            # Within a step it holds what that step was started with.
            return "SLURM_STEP_NUM_TASKS" not in present
        if "SLURM_JOB_ID" in present and _OF_THE_JOB.fullmatch(name):
            return bool(_CHOICES.fullmatch(name))
        return not _OF_THE_LAUNCH.fullmatch(name)

    return {name: value for name, value in present.items() if is_passed_on(name)}


def _offers() -> str:
    listing = _output("sinfo", "--noheader", "--format=%R has %D node(s) of %c CPUs and %m MB, time limit %l")
    return "; ".join(listing.splitlines()[:8]) or "`sinfo` shows what the cluster offers"


def _output(*command: str) -> str:
    """What a query prints, or nothing if it fails."""
    try:
        return _call(*command, timeout=30).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        return ""


def _call(*command: str, timeout: float | None = None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        env=job_environment(os.environ),
        capture_output=True,
        text=True,
        errors="replace",
        timeout=timeout,
    )
