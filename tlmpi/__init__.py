"""Exact Monte Carlo for one-dimensional lattice gases. docs/python.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tlmpi.errors import Stopped, TlmpiError
from tlmpi.version import __version__

if TYPE_CHECKING:
    from tlmpi.config.schema import load_config
    from tlmpi.observables.base import Observable
    from tlmpi.physics.model import Model, paper_model, three_lane_model
    from tlmpi.physics.rules.model import Rules
    from tlmpi.physics.universality import classify
    from tlmpi.runner.simulate import simulate
    from tlmpi.runner.snapshots import snapshots
    from tlmpi.theories import theory

__all__ = [
    "Model",
    "Observable",
    "Rules",
    "Stopped",
    "TlmpiError",
    "__version__",
    "classify",
    "load_config",
    "paper_model",
    "simulate",
    "snapshots",
    "theory",
    "three_lane_model",
]


_HOMES = {
    "Model": "physics.model",
    "Observable": "observables.base",
    "Rules": "physics.rules.model",
    "classify": "physics.universality",
    "load_config": "config.schema",
    "paper_model": "physics.model",
    "simulate": "runner.simulate",
    "snapshots": "runner.snapshots",
    "theory": "theories",
    "three_lane_model": "physics.model",
}


def __getattr__(name: str) -> Any:
    """NumPy loads on first use, so that the command line can tell BLAS to start no threads."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"tlmpi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
