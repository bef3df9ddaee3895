"""Exact Monte Carlo for multi-lane exclusion processes. docs/python.md lists what is public."""

from tlmpi.config import load_config
from tlmpi.errors import TlmpiError
from tlmpi.hydrodynamics import hydrodynamics
from tlmpi.model import Model, paper_model, three_lane_model
from tlmpi.prediction import theory
from tlmpi.universality import classify
from tlmpi.version import __version__

__all__ = [
    "Model",
    "TlmpiError",
    "__version__",
    "classify",
    "hydrodynamics",
    "load_config",
    "paper_model",
    "theory",
    "three_lane_model",
]
