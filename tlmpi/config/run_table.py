"""The [run] table."""

import contextlib
import re
from dataclasses import dataclass
from typing import Any

from tlmpi.config.lags import read_lags
from tlmpi.config.values import listed, number, require, whole, whole_or
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, MOST_OBSERVABLES, MOST_SITES, WIDEST_BATCH
from tlmpi.physics.ensembles import CANONICAL, read_ensemble
from tlmpi.physics.initial import Initial, StartArray, StartFunction, read_initial

# Observables that are no classes: the run has recorders of its own for them.
DENSITY, FLOW = "density", "flow"


@dataclass(frozen=True)
class RunSettings:
    """The [run] table. None is "fill" for P, "auto" for resolution and batch, and no seed."""

    L: int
    P: int | None
    M: int
    tau: float
    lags: tuple[float, ...]
    seed: int | None
    resolution: int | None
    batch: int | None
    observables: tuple[str, ...] = ()  # as written: "currents", "pairs.py:Pairs"
    ensemble: str = CANONICAL
    warm_up: float | None = None
    start: Initial | None = None
    bond: int | None = None

    def asks_for(self, name: str) -> bool:
        return name in map(str.lower, self.observables)

    @property
    def start_from_python(self) -> StartArray | StartFunction | None:
        """A start that the config's text does not hold."""
        return self.start if isinstance(self.start, StartArray | StartFunction) else None

    def table(self) -> dict[str, Any]:
        """The keys that give these settings, without those that have their default."""
        keys = vars(self) | {"P": self.P or "fill"}
        return {key: value for key, value in keys.items() if value not in (None, (), CANONICAL)}


def read_run(table: dict[str, Any]) -> RunSettings:
    require("run", table, ("L", "P", "M", "lags"))
    L, M = whole("L", table["L"], 4, MOST_SITES), whole("M", table["M"], 1)
    if M > 1:
        require("run", table, ("tau",))
    tau = number("tau", table.get("tau", 1.0))
    if tau < 0 or (tau == 0 and M > 1):
        raise TlmpiError(f"tau = {tau:g} is the time between origins; give a number above 0")
    return RunSettings(
        L=L,
        P=whole_or("fill", "P", table["P"]),
        M=M,
        tau=tau or 1.0,
        lags=read_lags(table["lags"]),
        seed=whole("seed", table["seed"], 0) if "seed" in table else None,
        resolution=whole_or("auto", "resolution", table.get("resolution", "auto"), L // 2),
        batch=_batch(table.get("batch", "auto")),
        observables=_observables(table.get("observables", [])),
        ensemble=read_ensemble(table.get("ensemble", CANONICAL)),
        warm_up=read_warm_up(table["warm_up"]) if "warm_up" in table else None,
        start=read_initial(table["start"]) if "start" in table else None,
        bond=whole("bond", table["bond"], 0, L) if "bond" in table else None,
    )


def read_warm_up(value: Any) -> float:
    if (time := number("warm_up", value)) < 0:
        raise TlmpiError(f"warm_up = {time:g} is the time before the first origin; give 0 or more")
    return time


def _batch(value: Any) -> int | None:
    wide = (2 * FULL_BATCH, WIDEST_BATCH)
    with contextlib.suppress(TlmpiError):
        batch = whole_or("auto", "batch", value)
        if batch is None or batch <= FULL_BATCH or batch in wide:
            return batch
    raise TlmpiError(
        f"batch = {value} is not allowed; give a whole number from 1 to {FULL_BATCH}, "
        f'{wide[0]} or {wide[1]}, or "auto"'
    )


def require_few_observables(count: int) -> None:
    if count > MOST_OBSERVABLES:
        raise TlmpiError(f"observables lists over {MOST_OBSERVABLES}, the limit; give fewer")


def _observables(value: Any) -> tuple[str, ...]:
    """Checked in form only: reading a config never imports or runs what it names."""
    if isinstance(value, str):  # a shell has eaten the quotes of --set observables=["a","b"]
        bare = value.strip().removeprefix("[").removesuffix("]")
        value = [name.strip(" '\"") for name in bare.split(",") if name.strip()]
    require_few_observables(len(listed(value)))
    for name in listed(value):
        if not (isinstance(name, str) and re.fullmatch(r"(\S.*:)?[^\W\d][\w.]*(?<!\.py)", name)):
            raise TlmpiError(
                f"observables holds {name!r}; give a file and a class in it, as in "
                '"pairs.py:Pairs", or a built-in name, such as "flow"'
            )
    return tuple(dict.fromkeys(value))
