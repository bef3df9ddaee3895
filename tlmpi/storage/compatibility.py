"""Whether a config continues the work that an output already holds."""

from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from tlmpi.config.schema import Config, stored_config
from tlmpi.errors import TlmpiError
from tlmpi.observables.fingerprint import CHANGED, compared, with_answers
from tlmpi.observables.tally import Result
from tlmpi.physics.model import Model
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.planner import extended
from tlmpi.plan.source import Source
from tlmpi.storage import hdf5


def differences(old: Result, new: Experiment, new_text: str, keys: Iterable[str]) -> list[str]:
    """How two experiments differ in the model, the observables or `keys`: `key (old, not new)`."""
    before, after = _settings(old.experiment, keys), _settings(new, keys)
    before["observables"], after["observables"] = (
        [name for name, _ in one.observables] for one in (old.experiment, new)
    )
    changed = [_change(key, before[key], after[key]) for key in before if before[key] != after[key]]
    if old.experiment.model == new.model:
        return changed
    return (
        _spelled_changes(old.config_text, new_text)
        or _model_changes(old.experiment.model, new.model)
    ) + changed


def continued(old: Result, plan: Plan, config: Config, holder: Path) -> Plan:
    """`plan` with the choices of `old`, which it must match but for a higher P or more lags."""
    if len(old.seeds) > 1:
        raise TlmpiError(
            f"{holder} is a merged result, and no run may add to it; choose another -o"
        )
    run, source = config.require_run(), old.sources[0]
    keys = "L", "M", "tau", "resolution", "ensemble"
    changed = differences(old, plan.experiment, plan.config_text, keys)
    if not set(old.experiment.lags) <= set(run.lags):
        lags = _change("lags", list(old.experiment.lags), list(run.lags))
        changed.append(f"{lags}, which may only be added to")
    for key in ("seed", "batch"):
        asked = getattr(run, key)
        if asked is not None and getattr(source, key) not in (asked, getattr(plan.source, key)):
            changed.append(_change(key, getattr(source, key), asked))
    if (P := run.P or source.P) < source.P:
        changed.append(_change("P", source.P, P) + ", which may only be raised")
    give_up = (
        f"{'delete that folder' if holder.is_dir() else 'pass --overwrite'} to give up that run"
    )
    if changed:
        raise TlmpiError(
            f"{holder} already holds a run with a different {'; '.join(changed)}. "
            f"Restore the config, choose another -o, or {give_up}"
        )
    for name, finding in compared(old.experiment, plan.experiment):
        if finding == CHANGED:
            fingerprint = dict(old.experiment.observables)[name]
            raise TlmpiError(
                f"observable {name} has changed since {holder} was written: its source code, or a "
                f"value that it uses, now gives other answers or another fingerprint. Restore it, "
                f"choose another -o, or {give_up}. If it still measures the same, add the line "
                f'fingerprint = "{fingerprint}" to its class, or give its instance that attribute'
            )
    if plan.whole_batches and any(one.parts > 1 for one in old.sources):
        raise TlmpiError(
            f"{holder} takes its errors from parts of batches, and an observable no longer has "
            f"parts_are_independent = True. Restore that, choose another -o, or {give_up}"
        )
    shapes = {grid.lag: dict(grid.shapes) for grid in plan.experiment.grids}
    for grid in old.experiment.grids:
        for name, _ in old.experiment.observables:
            if (shape := dict(grid.shapes)[name]) != shapes[grid.lag][name]:
                raise TlmpiError(
                    f"{holder} holds samples of observable {name} with shape {shape}, and it now "
                    f"gives {shapes[grid.lag][name]}. Restore it, choose another -o, or {give_up}"
                )
    return extended(plan, with_answers(old.experiment, plan.experiment), old.sources, config)


def is_part_of(earlier: Result, later: Result | Plan) -> bool:
    """Whether `later` is the same run, or that run with a higher P or more lags."""

    def stages(run: Result | Plan, other: Result | Plan) -> list[tuple[Experiment, Source]]:
        whole = with_answers(run.experiment, other.experiment)
        return [(whole.measured_by(one), replace(whole.pinned(one), P=0)) for one in run.sources]

    return (
        earlier.sources[0].P <= later.sources[0].P
        and stages(earlier, later) == stages(later, earlier)[: len(earlier.sources)]
    )


def require_part_of(earlier: Result, later: Result | Plan, holder: Path) -> None:
    """Refuse checkpoints that strayed in from another run."""
    if not is_part_of(earlier, later):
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


def _settings(experiment: Experiment, keys: Iterable[str]) -> dict[str, Any]:
    return {key: getattr(experiment, key) or "auto" for key in keys}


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
