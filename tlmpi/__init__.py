"""Exact Monte Carlo for multi-lane exclusion processes. docs/python.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tlmpi.errors import TlmpiError
from tlmpi.version import __version__

if TYPE_CHECKING:
    from tlmpi.config import load_config
    from tlmpi.model import Model, paper_model, three_lane_model
    from tlmpi.prediction import theory
    from tlmpi.universality import classify

__all__ = [
    "Model",
    "TlmpiError",
    "__version__",
    "classify",
    "load_config",
    "paper_model",
    "theory",
    "three_lane_model",
]


def __getattr__(name: str) -> Any:
    """NumPy loads on first use, so that the command line can tell BLAS to start no threads."""
    for module in ("model", "universality", "prediction", "config") if name in __all__ else ():
        if found := getattr(import_module(f"tlmpi.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
