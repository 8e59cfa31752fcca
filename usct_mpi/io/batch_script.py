"""SLURM batch scripts that stop a command before the time limit, requeue themselves and run it again."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from usct_mpi.core.errors import InputError

LAUNCHERS = {
    # SLURM has already confined the job to its cores; mpirun would pin every job to the node's first ones.
    "mpirun": 'mpirun --bind-to none -n "$SLURM_NTASKS"',
    # A step that SLURM kills leaves its PMIx socket behind, on which the requeued job fails to start.
    # So the ranks get a minute to follow the first that ends.
    "srun": "srun --mpi={plugin} --kill-on-bad-exit=0 --wait=60",
}
# SLURM may give its warning a minute early, so a shorter job could be stopped as it starts.
SHORTEST_LIMIT = 120
_LONGEST_WARNING = 300

# It runs the arrays `launcher` and `command`, and needs a `stop_folder` that it can write to.
# The scripts in jobs/slurm end with the same text.
SUPERVISOR = """\
# Sent from within an allocation, a job inherits that one's request for memory, which srun would refuse.
case $(scontrol show job "$SLURM_JOB_ID" 2>/dev/null) in
*MinMemoryCPU=*) unset SLURM_MEM_PER_NODE ;;
*"MinMemoryNode=0 "*) unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU ;;
*MinMemoryNode=*) unset SLURM_MEM_PER_CPU ;;
esac

# SLURM warns this shell alone, with SIGUSR1. The shell then makes a file, at which the ranks save and stop.
# A signal is only the fallback, since some launchers, such as Intel MPI's, die of it.
export USCT_STOP_FILE=$stop_folder/.usct-stop-$SLURM_JOB_ID
rm -f "$USCT_STOP_FILE"
most_requeues=50
warned=false
trap 'warned=true; touch "$USCT_STOP_FILE" || kill -USR1 "$job"' USR1
"${launcher[@]}" "${command[@]}" &
job=$!
# A cancelled job is not requeued, but must stay while its ranks save.
trap 'warned=false' TERM

# A signal ends `wait` early.
while kill -0 "$job" 2>/dev/null; do wait "$job"; done
wait "$job"
status=$?
rm -f "$USCT_STOP_FILE"

if $warned && ((status != 0)); then
    if ((${SLURM_RESTART_COUNT:-0} < most_requeues)); then
        echo "Stopped before the time limit; requeueing."
        # Let the step clear up, which it does after its launcher has returned.
        sleep 2
        # The last task of an array has the id of the whole array.
        id=${SLURM_ARRAY_TASK_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
        scontrol requeue "${id:-$SLURM_JOB_ID}"
    else
        echo "Requeued $most_requeues times already; submit again, with a longer time limit, to go on."
    fi
fi
exit "$status"
"""


@dataclass(frozen=True)
class BatchJob:
    name: str
    command: Sequence[str]
    folder: Path
    log: Path
    ranks: int
    seconds: int
    launcher: str
    srun_plugin: str
    # Further options of sbatch, as "--partition=short". They come last, and so win.
    options: Sequence[str] = ()

    def script(self) -> str:
        """The batch script, in which every name and path is text to both sbatch and the shell."""
        options = [
            f"--job-name={self.name}",
            f"--ntasks={self.ranks}",
            f"--time={self.seconds // 3600}:{self.seconds // 60 % 60:02}:{self.seconds % 60:02}",
            f"--output={_file_pattern(self.log)}",
            "--open-mode=append",
            "--requeue",
            f"--signal=B:USR1@{min(self.seconds // 4, _LONGEST_WARNING)}",
            *self.options,
        ]
        lines = ["#!/bin/bash", *map(_directive, options), "", f"cd {shlex.quote(str(self.folder))} || exit"]
        if os.geteuid() == 0:
            lines.append("export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1")
        launcher = LAUNCHERS[self.launcher].format(plugin=shlex.quote(self.srun_plugin))
        lines += [f"launcher=({launcher})", f"command=({shlex.join(self.command)})"]
        lines.append(f"stop_folder={shlex.quote(str(self.log.parent))}")
        return "\n".join([*lines, "", SUPERVISOR])


def parse_time_limit(text: str) -> int:
    """Seconds in [days-]hours:minutes:seconds. SLURM's shorter forms are too easily misread."""
    match = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,5}):([0-5]\d):([0-5]\d)", text)
    if not match:
        raise InputError(f"{text!r} is no time limit; write [days-]hours:minutes:seconds, as in 0:30:00")
    days, hours, minutes, seconds = map(int, match.groups("0"))
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if total < SHORTEST_LIMIT:
        raise InputError(f"{text} leaves no time to work; give at least {SHORTEST_LIMIT // 60} minutes")
    return total


def _directive(option: str) -> str:
    """sbatch reads these lines itself: it expands nothing, and a backslash escapes even within quotes."""
    if not re.fullmatch(r"--[a-z][a-z-]*(=.*)?", option, re.DOTALL):
        raise InputError(f"{option!r} is no long option of sbatch; write it as in --partition=short")
    if re.search(r"[\x00-\x1f\x7f]", option):
        raise InputError(f"{option!r} holds a line break or a control character; choose a name without")
    name, _, value = option.partition("=")
    if re.fullmatch(r"[\w@%+=:,./-]*", value):
        return f"#SBATCH {option}"
    escaped = re.sub(r'(["\\])', r"\\\1", value)
    return f'#SBATCH {name}="{escaped}"'


def _file_pattern(path: Path) -> str:
    """SLURM replaces %j and the like in a log's name, unless the name holds a backslash, which escapes."""
    name = str(path)
    return name.replace("\\", "\\\\") if "\\" in name else name.replace("%", "%%")
