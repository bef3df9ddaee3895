"""What pictures and figures share, without importing matplotlib until it is needed."""

import contextlib
import os
import sys
from typing import Any

COLUMN = 8.6 / 2.54  # of a journal, in inches
DPI = 300
POINTS = 8.0  # of the lettering
# Journals refuse matplotlib's default, Type 3. Type 42 is TrueType.
FONTS: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
# Mostly Okabe and Ito's, for the colour-blind. Sound modes get a dark one and a light one.
COLOURS = ("#0072b2", "#b2182b", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#555555")
IMAGE_FORMATS = ("png", "pdf", "svg", "eps")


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
