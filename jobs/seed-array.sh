#!/bin/bash
# One run for each seed, to be merged once all have finished:
#     id=$(sbatch --parsable seed-array.sh)
#     sbatch --dependency=afterok:$id merge-and-report.sh
#SBATCH --job-name=tlmpi
#SBATCH --array=1-16
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=400M
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@120

# Edit these, and the lines above. Words after the script's name go to tlmpi.
VENV=${VENV:-$HOME/tlmpi/.venv}
MPI=${MPI:-pmi2}  # pmi2 for MPICH and Intel MPI, pmix for Open MPI
CONFIG=${CONFIG:-example1}

source "$VENV/bin/activate"
unset OMP_NUM_THREADS  # some sites set it to 1; without it, tlmpi uses the cores of the job
# MPICH 5 cannot start under the step number of a launch that was killed: use those up.
for _ in $(seq "${SLURM_RESTART_COUNT:-0}"); do srun --nodes=1 --ntasks=1 true; done
cancelled=no
trap cancelled=yes TERM  # scancel must not end this script, and srun with it, before the ranks
srun --mpi="$MPI" --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=1 --disable-status \
    python -m tlmpi "$CONFIG" -o "seed-$SLURM_ARRAY_TASK_ID.h5" \
    --set "seed=$SLURM_ARRAY_TASK_ID" "$@"
status=$?
if [ "$status" -eq 75 ] && [ "$cancelled" = no ]; then  # unfinished, with all work saved
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
