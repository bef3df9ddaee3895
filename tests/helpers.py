"""Shared by the tests of both packages."""

from dataclasses import replace

from tlmpi.batch import kernel_path
from tlmpi.config import Config, RunSettings, load_config
from tlmpi.plan import make_plan
from tlmpi.result import Result
from tlmpi.trajectory import simulate
from tlmpi_analysis import Run


def plan_of(config="demo", **settings):
    """The plan of a preset or file, with keys changed as by --set."""
    return make_plan(load_config(config, [f"{key}={value}" for key, value in settings.items()]))


def result_of(plan):
    tally = simulate(plan, kernel_path())
    return Result(plan.experiment, (plan.source,), tally, plan.name, plan.config_text)


def run_of(plan):
    """Simulate in this process, with no file."""
    return Run(result_of(plan))


def plan_for(model, **settings):
    """The plan of a Model. Keys left out have small values."""
    run = {"L": 64, "P": 64, "M": 1, "tau": 1.0, "lags": (1.0,), "seed": 1} | settings
    run = {"resolution": None, "batch": None} | run | {"lags": tuple(run["lags"])}
    return make_plan(Config(model, RunSettings(**run), "test", ""))


def with_source(plan, **changes):
    """A plan with automatic choices, such as the tile, overruled."""
    return replace(plan, source=replace(plan.source, **changes))
