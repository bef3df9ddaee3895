#!/bin/bash
# Adds up the runs of seed-array.sh, and writes their report.
#SBATCH --job-name=tlmpi-merge
#SBATCH --ntasks=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:10:00

# Edit this.
VENV=${VENV:-$HOME/tlmpi/.venv}

source "$VENV/bin/activate"
python -m tlmpi merge seed-*.h5 -o merged.h5 && python -m tlmpi_analysis report merged.h5 -o report
