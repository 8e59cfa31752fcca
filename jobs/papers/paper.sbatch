#!/bin/bash
# One of the jobs in this folder, on SLURM. With the Python that has usct_mpi first on PATH:
#
#     sbatch jobs/papers/paper.sbatch jobs/papers/tran.py -o FOLDER [flags of that job]
#
#SBATCH --job-name=usct-paper
#SBATCH --ntasks=2
#SBATCH --time=1:00:00

exec mpirun --bind-to none -n "$SLURM_NTASKS" python "$@"
