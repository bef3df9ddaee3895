"""Importing matplotlib, whatever MPLBACKEND says."""

import contextlib
import os
import sys


def import_matplotlib() -> None:
    """Our figures need no backend, yet matplotlib will not load if the one named is missing.

    A notebook's shell names one that only the notebook's own Python has.
    """
    if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with contextlib.suppress(ValueError):
        matplotlib.rcParams["backend"] = backend
