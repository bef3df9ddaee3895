"""A config, brought in line with the run that it began, where tlmpi now reads it otherwise."""

import bisect
import contextlib
from dataclasses import replace
from pathlib import Path

from tlmpi.config.files import is_preset
from tlmpi.config.lags import same_lag
from tlmpi.config.schema import Config, load_config, overridden_keys
from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Result
from tlmpi.physics.ensembles import CANONICAL, GRAND
from tlmpi.storage import checkpoints, hdf5


def as_begun(config: Config, output: Path, overwrite: bool) -> tuple[Config, list[str]]:
    """The config, and notes on it. Whatever else differs is left for `continued` to refuse."""
    if (old := _begun(output, overwrite)) is None:
        return config, []
    notes = []
    same_preset = is_preset(config.name) and config.name.lower() == old.name.lower()
    freed = (old.experiment.ensemble, config.require_run().ensemble) == (CANONICAL, GRAND)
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


def _begun(output: Path, overwrite: bool) -> Result | None:
    with contextlib.suppress(TlmpiError, OSError):
        for path in checkpoints.piece_paths(checkpoints.folder_of(output)):
            with contextlib.suppress(TlmpiError):
                return hdf5.read_piece(path, sums=False).result
    with contextlib.suppress(TlmpiError):
        return None if overwrite else hdf5.read_result(output, sums=False)
    return None
