"""The model and its theory. Nothing here knows of runs, files or MPI."""
