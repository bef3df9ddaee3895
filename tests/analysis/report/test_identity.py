from dataclasses import replace
from pathlib import Path

import pytest

from tlmpi.physics.model import Model
from tlmpi.plan.stage import Stage
from tlmpi_analysis import load
from tlmpi_analysis.report.identity import identity

ROOT = Path(__file__).parents[3]
RELEASED = {
    "tests/data/format-1/finished.h5": "c9247e8bb84db04ce56bb61d36a92700",
    "tests/data/format-2/finished.h5": "adca3c4b96d744eb8382de4df8060bba",
    "tests/data/format-2/unfinished.h5": "adca3c4b96d744eb8382de4df8060bba",
    "docs/paper/example2.h5": "f7dd7ed2568afb3f5e50edb3f0487e64",
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_run_keeps_the_identity_in_its_released_report_whatever_the_reprs(name, monkeypatch):
    for kind in (Model, Stage):
        monkeypatch.setattr(kind, "__repr__", lambda self: "changed")
    assert identity(load(ROOT / name).result.plan).startswith(RELEASED[name])


def test_another_seed_or_model_is_another_run(synthetic):
    runs = synthetic("tasep"), synthetic("tasep", seed=1)
    plan, other = (run.result.plan for run in runs)
    system = replace(plan.experiment.system, model=Model([0.5], right=[2]))
    faster = replace(plan, experiment=replace(plan.experiment, system=system))
    assert len(set(map(identity, [plan, other, faster]))) == 3
