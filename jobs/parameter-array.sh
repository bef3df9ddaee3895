#!/bin/bash
# A scan of a config key, with a job for each value. Keep --array in step with VALUES.
# Afterwards: python -m tlmpi_analysis report scan/
#SBATCH --job-name=tlmpi
#SBATCH --array=0-3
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
KEY=rho0
VALUES=(0.2 0.3 0.4 0.5)

value=${VALUES[$SLURM_ARRAY_TASK_ID]:?--array has more tasks than VALUES has entries}
source "$VENV/bin/activate"
unset OMP_NUM_THREADS  # some sites set it to 1; without it, tlmpi uses the cores of the job
# MPICH 5 cannot start under the step number of a launch that was killed: use those up.
for _ in $(seq "${SLURM_RESTART_COUNT:-0}"); do srun --nodes=1 --ntasks=1 true; done
cancelled=no
trap cancelled=yes TERM  # scancel must not end this script, and srun with it, before the ranks
srun --mpi="$MPI" --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=1 --disable-status \
    python -m tlmpi "$CONFIG" -o scan/ --scan "$KEY=$value" "$@"
status=$?
if [ "$status" -eq 75 ] && [ "$cancelled" = no ]; then  # unfinished, with all work saved
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
