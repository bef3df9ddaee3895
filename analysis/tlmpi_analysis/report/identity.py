"""Which run a report is of, as the digest that its folder stores.

The text behind the digest is a file format: folders on users' disks hold digests of it. So it is
spelled out here, and follows no class. Fields that the classes gain stay out of it.
"""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from tlmpi.physics.ensembles import GRAND
from tlmpi.plan.experiment import Plan
from tlmpi.plan.stage import Stage


def identity(plan: Plan) -> str:
    """Equal for the same experiment on the same configurations, finished or not."""
    experiment, system = plan.experiment, plan.experiment.system
    lanes = "densities right left right_coupling left_coupling m"
    model = _fields(system.parameters, "rules" if "rules" in system.parameters else lanes)
    grids = (
        f"Grid({_fields(vars(g), 'lag width first bins stride origins')})" for g in experiment.grids
    )
    names = "L M tau resolution" + " ensemble" * (system.ensemble == GRAND)
    names += " warm_up" * (system.warm_up is not None)
    sizes = _fields(vars(experiment) | vars(system), names)
    sizes += f", start={system.initial}" * (system.initial is not None)
    sizes += f", bond={system.bond}" * (system.bond is not None)
    described = f"Experiment(model=Model({model}), {sizes}, grids={_list(grids)})"
    text = _list([described, _list(map(_stage, plan.stages))])
    return hashlib.sha256(text.encode()).hexdigest()


def _stage(stage: Stage) -> str:
    values = vars(stage) | {"shifts": [timing.shift for timing in stage.timings]}
    fields = _fields(values, "seed P batch parts tile epoch shifts streams_version")
    if pairing := stage.pairing:
        fields += f", paired_from={pairing.first_lag}, paired_epoch={pairing.epoch}"
    return f"Source({fields})"


def _fields(values: dict[str, Any], names: str) -> str:
    return ", ".join(f"{name}={_value(values[name])}" for name in names.split())


def _value(value: Any) -> str:
    if np.ndim(value):
        return _list(map(_value, value))
    return str(value.item() if isinstance(value, np.generic) else value)


def _list(items: Iterable[str]) -> str:
    texts = list(items)
    return f"({', '.join(texts)}{',' * (len(texts) == 1)})"
