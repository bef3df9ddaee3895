"""Whether a config continues the work that an output already holds."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from tlmpi.config.schema import Config, stored_config
from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Result
from tlmpi.physics.model import Model
from tlmpi.plan.experiment import Experiment, Plan, check_overflow
from tlmpi.storage import checkpoints, hdf5
from tlmpi.storage.hdf5 import DamagedFile


def differences(old: Result, new: Experiment, new_text: str) -> list[str]:
    """The keys in which two experiments differ, each as `key (old, not new)`."""
    before, after = _settings(old.experiment), _settings(new)
    changed = [_change(key, before[key], after[key]) for key in before if before[key] != after[key]]
    if old.experiment.model == new.model:
        return changed
    return (
        _spelled_changes(old.config_text, new_text)
        or _model_changes(old.experiment.model, new.model)
    ) + changed


def continued(old: Result, plan: Plan, config: Config, holder: Path) -> Plan:
    """`plan` with the automatic choices of `old`, which it must match but for a higher P."""
    if len(old.sources) > 1:
        raise TlmpiError(
            f"{holder} is a merged result, and no run may add to it; choose another -o"
        )
    run, source = config.require_run(), old.sources[0]
    changed = differences(old, plan.experiment, plan.config_text)
    for key in ("seed", "batch"):
        if getattr(run, key) is not None and getattr(plan.source, key) != getattr(source, key):
            changed.append(_change(key, getattr(source, key), getattr(run, key)))
    if (P := run.P or source.P) < source.P:
        changed.append(_change("P", source.P, P) + ", which may only be raised")
    if changed:
        way_out = "delete that folder" if holder.is_dir() else "pass --overwrite"
        raise TlmpiError(
            f"{holder} already holds a run with a different {'; '.join(changed)}. "
            f"Restore the config, choose another -o, or {way_out} to give up that run"
        )
    check_overflow(old.experiment, P)
    return replace(plan, experiment=old.experiment, source=replace(source, P=P))


def require_same_streams(saved: Result, plan: Plan, holder: Path) -> None:
    """Refuse checkpoints that strayed in from another run."""
    source = replace(saved.sources[0], P=plan.source.P)
    if (saved.experiment, source) != (plan.experiment, plan.source):
        raise TlmpiError(f"{holder} holds work of a different run; move it out of the way")


def read_existing(output: Path) -> Result | None:
    """The result at `output`, checked but without its sums."""
    if not output.exists():
        return None
    try:
        hdf5.read_result(output)
    except TlmpiError as error:
        raise TlmpiError(
            f"{output} exists and will not be replaced; choose another -o, or pass --overwrite. "
            f"({error})"
        ) from None
    return hdf5.read_result(output, sums=False)


def newest_description(folder: Path) -> Result | None:
    """The run as the latest sound checkpoint describes it. P only rises, so it has the largest."""
    for path in sorted(checkpoints.piece_paths(folder), key=lambda path: -path.stat().st_mtime):
        try:
            hdf5.verify_piece(path)
            return hdf5.read_piece(path, sums=False).result
        except DamagedFile:
            continue
    return None


def _settings(experiment: Experiment) -> dict[str, Any]:
    return {
        "L": experiment.L,
        "M": experiment.M,
        "tau": experiment.tau,
        "lags": list(experiment.lags),
        "resolution": experiment.resolution or "auto",
    }


def _spelled_changes(old_text: str, new_text: str) -> list[str]:
    try:
        before, after = stored_config(old_text).model_keys, stored_config(new_text).model_keys
    except TlmpiError:
        return []
    return [
        _change(key, before.get(key, "unset"), after.get(key, "unset"))
        for key in before | after
        if before.get(key) != after.get(key)
    ]


def _model_changes(old: Model, new: Model) -> list[str]:
    pairs = {
        field.name: (getattr(old, field.name), getattr(new, field.name)) for field in fields(Model)
    }
    return [_change(key, *pair) for key, pair in pairs.items() if pair[0] != pair[1]]


def _change(key: str, old: Any, new: Any) -> str:
    return f"{key} ({old}, not {new})"
