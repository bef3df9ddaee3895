"""MPI, SLURM, signals and the machine's limits."""
