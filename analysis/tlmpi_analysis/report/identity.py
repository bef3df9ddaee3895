"""Which run a report is of, as the digest that its folder stores.

The text behind the digest is a file format: folders on users' disks hold digests of it. So it is
spelled out here, and follows no class. Fields that the classes gain stay out of it.
"""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from tlmpi.observables.tally import Result
from tlmpi.physics.ensembles import GRAND
from tlmpi.plan.source import Source


def identity(result: Result) -> str:
    """Equal for the same experiment on the same configurations, finished or not."""
    experiment = result.experiment
    model = _record(
        "Model", experiment.model, "densities right left right_coupling left_coupling m"
    )
    grids = (_record("Grid", g, "lag width first bins stride origins") for g in experiment.grids)
    sizes = _fields(experiment, "L M tau resolution" + " ensemble" * (experiment.ensemble == GRAND))
    described = f"Experiment(model={model}, {sizes}, grids={_list(grids)})"
    text = _list([described, _list(map(_source, result.sources))])
    return hashlib.sha256(text.encode()).hexdigest()


def _source(source: Source) -> str:
    names = "seed P batch parts tile epoch shifts streams_version"
    if min(source.paired_from, source.paired_epoch) < math.inf:
        names += " paired_from paired_epoch"
    return _record("Source", source, names)


def _record(title: str, owner: object, names: str) -> str:
    return f"{title}({_fields(owner, names)})"


def _fields(owner: object, names: str) -> str:
    return ", ".join(f"{name}={_value(getattr(owner, name))}" for name in names.split())


def _value(value: Any) -> str:
    if np.ndim(value):
        return _list(map(_value, value))
    return str(value.item() if isinstance(value, np.generic) else value)


def _list(items: Iterable[str]) -> str:
    texts = list(items)
    return f"({', '.join(texts)}{',' * (len(texts) == 1)})"
