#!/bin/bash
# A job array that turns every FOLDER/*.h5 into an image of the same name in IMAGES. Each task requeues
# itself at its time limit and resumes. With usct on PATH, for 20 scans:
#
#     sbatch --array=0-19 jobs/slurm/study.sbatch FOLDER IMAGES [flags of usct reconstruct]
#
#SBATCH --job-name=usct-study
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@300

shopt -s nullglob
scans=("${1:?name the folder of scans}"/*.h5)
scan=${scans[${SLURM_ARRAY_TASK_ID:?submit this with --array}]:?the array has more tasks than there are scans}
mkdir -p -- "${2:?name the folder for the images}" || exit

# Or, with the --mpi that `usct doctor` names: launcher=(srun --mpi=pmix --kill-on-bad-exit=0 --wait=60)
launcher=(mpirun --bind-to none -n "$SLURM_NTASKS")
command=(usct reconstruct "$scan" -o "$2/${scan##*/}" --resume "${@:3}")
stop_folder=$PWD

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
