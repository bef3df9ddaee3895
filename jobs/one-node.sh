#!/bin/bash
# One node. P = 1000 is two batches, so two ranks share the cores out as threads.
# `python -m tlmpi plan CONFIG --ranks N` shows the split for another config.
# If time runs out, the job saves its work and exits with 75: submit it again.
#SBATCH --job-name=tlmpi
#SBATCH --nodes=1
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=200M
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@120

# Edit these, and the lines above. Words after the script's name go to tlmpi.
VENV=${VENV:-$HOME/tlmpi/.venv}
MPI=${MPI:-pmi2}  # pmi2 for MPICH and Intel MPI, pmix for Open MPI
CONFIG=${CONFIG:-example1}
OUTPUT=${OUTPUT:-run.h5}

source "$VENV/bin/activate"
unset OMP_NUM_THREADS  # some sites set it to 1; without it, tlmpi uses the cores of the job
# MPICH 5 cannot start under the step number of a launch that was killed: use those up.
for _ in $(seq "${SLURM_RESTART_COUNT:-0}"); do srun --nodes=1 --ntasks=1 true; done
trap : TERM  # scancel must not end this script, and srun with it, before the ranks
srun --mpi="$MPI" --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=1 --disable-status \
    python -m tlmpi "$CONFIG" -o "$OUTPUT" "$@"
