"""Whether a config continues the work that an output already holds."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from tlmpi.config.schema import Config, stored_keys
from tlmpi.errors import TlmpiError
from tlmpi.key_names import RULE_KEYS
from tlmpi.observables.fingerprint import CHANGED, compared, with_answers
from tlmpi.plan.experiment import Plan
from tlmpi.plan.planner import extended
from tlmpi.plan.stage import STREAMS_VERSION
from tlmpi.seams import MEASUREMENT, System
from tlmpi.storage import hdf5


def differences(old: Plan, new: Plan, keys: Iterable[str]) -> list[str]:
    """How two runs differ in the model, start, observables or `keys`: `key (old, not new)`."""
    changed = _changes(_settings(old), _settings(new), (*keys, "start", "bond", "observables"))
    before, after = old.experiment.system, new.experiment.system
    if before.model == after.model:
        kinds = ("measured" if one.measurement else "none" for one in (before, after))
        changed += _changes(*({"hydrodynamics": kind} for kind in kinds))
        # Two measurements of one model agree within their errors, so their runs are alike.
        return changed or ["start"] * (before != after and not before.measurement)
    spelled = _spelled_changes(old.config_text, new.config_text)
    at_sites = _site_changes(before.model, after.model)
    return (at_sites or spelled or _changes(*map(_model_keys, (before, after)))) + changed


def continued(old: Plan, plan: Plan, config: Config, holder: Path) -> tuple[Plan, set[str]]:
    """`plan` with the choices of `old`, which it must match but for a higher P or more lags.

    Also the observables that cannot be compared, and are taken to be the same.
    """
    if len(old.seeds) > 1:
        raise TlmpiError(
            f"{holder} is a merged result, and no run may add to it; choose another -o"
        )
    if (version := max(stage.streams_version for stage in old.stages)) > STREAMS_VERSION:
        raise TlmpiError(
            f"{holder} has random streams of version {version}, and this tlmpi can continue only "
            f"those up to {STREAMS_VERSION}; upgrade tlmpi"
        )
    run, first = config.require_run(), old.stages[0]
    changed = differences(old, plan, ("L", "M", "tau", "resolution", "ensemble", "warm_up"))
    if not changed and old.experiment.system != plan.experiment.system:
        changed.append("measurement of its hydrodynamics")
    if not set(old.experiment.lags) <= set(run.lags):
        lags = _change("lags", list(old.experiment.lags), list(run.lags))
        changed.append(f"{lags}, which may only be added to")
    for key in ("seed", "batch"):
        asked = getattr(run, key)
        if asked is not None and getattr(first, key) not in (asked, getattr(plan.stages[0], key)):
            changed.append(_change(key, getattr(first, key), asked))
    if (P := run.given_P or old.P) < old.P:
        changed.append(_change("P", old.P, P) + ", which may only be raised")
    give_up = _giving_up(holder)
    if changed:
        raise _different(holder, changed)
    findings = dict(compared(old.experiment, plan.experiment))
    for name, finding in findings.items():
        if finding == CHANGED:
            fingerprint = dict(old.experiment.observables)[name]
            raise TlmpiError(
                f"observable {name} has changed since {holder} was written: its source code, or a "
                f"value that it uses, now gives other answers or another fingerprint. Restore it, "
                f"choose another -o, or {give_up}. If it still measures the same, add the line "
                f'fingerprint = "{fingerprint}" to its class, or give its instance that attribute'
            )
    if plan.whole_batches and any(one.parts > 1 for one in old.stages):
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
    answered = replace(old, experiment=with_answers(old.experiment, plan.experiment))
    return extended(plan, answered, config), set(findings)


def refuse_unmeasured(old: Plan, config: Config, holder: Path) -> NoReturn:
    """A config that needs a measurement of its own cannot continue any run."""
    if old.experiment.system.model == config.model:
        raise _different(holder, [_change("hydrodynamics", "none", "measured")])
    raise _different(holder, _spelled_changes(old.config_text, config.text) or ["model"])


def _different(holder: Path, changed: list[str]) -> TlmpiError:
    return TlmpiError(
        f"{holder} already holds a run with a different {'; '.join(changed)}. "
        f"Restore the config, choose another -o, or {_giving_up(holder)}"
    )


def _giving_up(holder: Path) -> str:
    return f"{'delete that folder' if holder.is_dir() else 'pass --overwrite'} to give up that run"


def is_part_of(earlier: Plan, later: Plan) -> bool:
    """Whether `later` is the same run, or that run with a higher P or more lags."""

    def shared(plan: Plan, other: Plan) -> tuple[object, ...]:
        whole = with_answers(plan.experiment, other.experiment)
        stages = [replace(stage, P=0) for stage in plan.stages[: len(earlier.stages)]]
        # A grid's origins are those of its stage, rounded to the run's first P.
        grids = (replace(grid, origins=0) for one in stages for grid in whole.grids_of(one))
        return replace(whole, grids=tuple(grids)), stages

    same = shared(earlier, later) == shared(later, earlier)
    return same and earlier.stages[0].P <= later.stages[0].P


def require_part_of(earlier: Plan, later: Plan, holder: Path) -> None:
    """Refuse checkpoints that strayed in from another run."""
    if not is_part_of(earlier, later):
        raise TlmpiError(f"{holder} holds work of a different run; move it out of the way")


def read_existing(output: Path) -> Plan | None:
    """The plan of the result at `output`, once its sums are checked."""
    if not output.exists():
        return None
    try:
        return hdf5.read_result(output).plan
    except TlmpiError as error:
        raise TlmpiError(
            f"{output} exists and will not be replaced; choose another -o, or pass --overwrite. "
            f"({error})"
        ) from None


def _settings(plan: Plan) -> dict[str, Any]:
    """In the words of a config."""
    experiment, system = plan.experiment, plan.experiment.system
    names = [*experiment.at_sites, *dict(experiment.observables)]
    shown: dict[str, Any] = {"resolution": experiment.resolution or "auto", "observables": names}
    optional = {"warm_up": system.warm_up, "start": system.initial, "bond": system.bond}
    shown |= {key: "unset" if value is None else value for key, value in optional.items()}
    return vars(experiment) | vars(system) | shown


def _model_keys(system: System) -> dict[str, Any]:
    return {key: x for key, x in system.parameters.items() if key != MEASUREMENT}


def _site_changes(before: Any, after: Any) -> list[str]:
    """In the parameters that are lists in both. A file's name may have stayed the same."""
    old, new = (getattr(model, "site_values", {}) for model in (before, after))
    found = []
    for name in (name for name in old if name in new):
        pairs = enumerate(zip(old[name].listed, new[name].listed, strict=False))
        found += [_change(f"{name} at site {x}", *two) for x, two in pairs if two[0] != two[1]][:1]
    return found


def _spelled_changes(old_text: str, new_text: str) -> list[str]:
    try:
        return _changes(*(_flat(stored_keys(text, "model")) for text in (old_text, new_text)))
    except TlmpiError:
        return []


def _flat(keys: dict[str, Any]) -> dict[str, Any]:
    """With each rule and each parameter as a key."""
    rules = {f'rate of "{rule}"': rate for rule, rate in keys.get("rules", {}).items()}
    others = {key: value for key, value in keys.items() if key not in RULE_KEYS}
    return others | keys.get("parameters", {}) | rules


def _changes(before: dict[str, Any], after: dict[str, Any], keys: Iterable[str] = ()) -> list[str]:
    """In `keys`, or else in any."""
    pairs = (
        (key, before.get(key, "unset"), after.get(key, "unset")) for key in keys or before | after
    )
    return [_change(key, old, new) for key, old, new in pairs if old != new]


def _change(key: str, old: Any, new: Any) -> str:
    old, new = (text if len(text) < 500 else f"{text[:500]}..." for text in map(str, (old, new)))
    return f"{key} ({old}, not {new})"
