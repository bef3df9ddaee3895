"""A config, brought in line with the run that it began, where tlmpi now reads it otherwise."""

import bisect
from dataclasses import replace

from tlmpi.config.files import is_preset
from tlmpi.config.lags import same_lag
from tlmpi.config.schema import Config, load_config, overridden_keys
from tlmpi.physics.ensembles import CANONICAL, GRAND
from tlmpi.plan.experiment import Plan


def as_begun(config: Config, old: Plan | None) -> tuple[Config, list[str]]:
    """The config, and notes on it. Whatever else differs is left for `continued` to refuse."""
    if old is None:
        return config, []
    notes = []
    same_preset = is_preset(config.name) and config.name.lower() == old.name.lower()
    freed = (old.experiment.system.ensemble, config.require_run().ensemble) == (CANONICAL, GRAND)
    if same_preset and freed and "ensemble" not in overridden_keys(config.text):
        notes.append(
            f"note: the preset {config.name} has free particle numbers, but this run began with "
            f'ensemble = "{CANONICAL}", and keeps that'
        )
        config = load_config(config, {"ensemble": CANONICAL})
    run = config.require_run()
    lags = {kept for lag in run.lags for kept in _spellings(lag, old.experiment.lags)}
    return replace(config, run=replace(run, lags=tuple(sorted(lags)))), notes


def _spellings(lag: float, stored: tuple[float, ...]) -> list[float]:
    place = bisect.bisect(stored, lag)
    return [one for one in stored[max(0, place - 3) : place + 3] if same_lag(one, lag)] or [lag]
