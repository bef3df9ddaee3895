"""The [run] table."""

import contextlib
import re
from dataclasses import dataclass
from typing import Any, Literal

from tlmpi.config.lags import read_lags
from tlmpi.config.values import listed, number, whole, whole_or
from tlmpi.errors import TlmpiError
from tlmpi.limits import FINEST_PRECISION, FULL_BATCH, MOST_OBSERVABLES, MOST_SITES, WIDEST_BATCH
from tlmpi.physics.ensembles import CANONICAL, GRAND, read_ensemble
from tlmpi.physics.initial import Initial, StartArray, StartFunction, read_initial

# Observables that are no classes: the run has recorders of its own for them.
DENSITY, FLOW = "density", "flow"
CURRENTS = "currents"
USUAL_PRECISION = 0.01
MEASURE = "measure"


class NoLags(TlmpiError):
    """A picture does without them."""


@dataclass(frozen=True)
class RunSettings:
    """The [run] table. None is "fill" for P, "auto" for any other size, and no seed."""

    L: int | None
    P: int | Literal["auto"] | None
    M: int | None
    tau: float | None
    lags: tuple[float, ...]
    seed: int | None
    resolution: int | None
    batch: int | None
    observables: tuple[str, ...] = ()  # as written: "currents", "pairs.py:Pairs"
    ensemble: str = CANONICAL
    warm_up: float | None = None
    start: Initial | None = None
    bond: int | None = None
    precision: float | None = None  # None if it is not given, and no size needs it
    hydrodynamics: str | None = None  # MEASURE, or a file's name

    @property
    def left_out(self) -> list[str]:
        """The sizes that tlmpi is to choose. One origin needs no tau."""
        chosen = {
            "L": self.L is None,
            "P": self.P == "auto",
            "M": self.M is None,
            "tau": self.tau is None and self.M != 1,
        }
        return [key for key, wanted in chosen.items() if wanted]

    @property
    def aims_at_precision(self) -> bool:
        """Whether the precision sets its P or M."""
        return self.P == "auto" or self.M is None

    @property
    def given_P(self) -> int | None:
        return None if self.P == "auto" else self.P

    @property
    def wanted_error(self) -> float:
        return self.precision or USUAL_PRECISION

    def asks_for(self, name: str) -> bool:
        return name in map(str.lower, self.observables)

    @property
    def start_from_python(self) -> StartArray | StartFunction | None:
        """A start that the config's text does not hold."""
        return self.start if isinstance(self.start, StartArray | StartFunction) else None

    def table(self) -> dict[str, Any]:
        """The keys that give these settings, without those that have their default."""
        keys = vars(self) | {"P": None if self.P == "auto" else self.P or "fill"}
        defaults = None, (), self.L and CANONICAL
        return {key: x for key, x in keys.items() if x not in defaults}


def read_run(table: dict[str, Any]) -> RunSettings:
    if "lags" not in table:
        raise NoLags("[run] lacks lags; add a line such as `lags = ...`")
    sizes = {key: table[key] for key in ("L", "P", "M", "tau") if _is_given(table.get(key))}
    L = whole("L", sizes["L"], 4, MOST_SITES) if "L" in sizes else None
    M = whole("M", sizes["M"], 1) if "M" in sizes else None
    longest = L or MOST_SITES
    usual = None if L and M and "P" in sizes else USUAL_PRECISION
    return RunSettings(
        L=L,
        P=whole_or("fill", "P", sizes["P"]) if "P" in sizes else "auto",
        M=M,
        tau=_tau(sizes.get("tau"), M),
        lags=read_lags(table["lags"]),
        seed=whole("seed", table["seed"], 0) if "seed" in table else None,
        resolution=whole_or("auto", "resolution", table.get("resolution", "auto"), longest // 2),
        batch=_batch(table.get("batch", "auto")),
        observables=_observables(table.get("observables", [])),
        ensemble=read_ensemble(table.get("ensemble", CANONICAL if L else GRAND)),
        warm_up=read_warm_up(table["warm_up"]) if "warm_up" in table else None,
        start=read_initial(table["start"]) if "start" in table else None,
        bond=whole("bond", table["bond"], 0, longest) if "bond" in table else None,
        precision=read_precision(table["precision"]) if "precision" in table else usual,
        hydrodynamics=_hydrodynamics(table.get("hydrodynamics")),
    )


def _is_given(value: Any) -> bool:
    return not (value is None or (isinstance(value, str) and value.strip().lower() == "auto"))


def _tau(value: Any, M: int | None) -> float | None:
    tau = None if value is None else number("tau", value)
    if tau is not None and (tau < 0 or (tau == 0 and M != 1)):
        raise TlmpiError(f"tau = {tau:g} is the time between origins; give a number above 0")
    return tau or (1.0 if M == 1 else None)


def read_precision(value: Any) -> float:
    precision = number("precision", value, "a number, such as 0.01 for 1%")
    if not FINEST_PRECISION <= precision < 1:
        raise TlmpiError(
            f"precision = {precision:g} is the relative error wanted of each mode's scale; give a "
            f"number from {FINEST_PRECISION:g} to below 1, such as 0.01 for 1%"
        )
    return precision


def _hydrodynamics(value: Any) -> str | None:
    if not _is_given(value):
        return None
    if not (isinstance(value, str) and value.strip()):
        raise TlmpiError(
            f'hydrodynamics = {value!r:.80} is not allowed; give "{MEASURE}", "auto", or the name '
            "of a result or of a file from `theory --measure --json`"
        )
    return MEASURE if value.strip().lower() == MEASURE else value


def read_warm_up(value: Any) -> float:
    if (time := number("warm_up", value)) < 0:
        raise TlmpiError(f"warm_up = {time:g} is the time before the first origin; give 0 or more")
    return time


def _batch(value: Any) -> int | None:
    wide = range(FULL_BATCH, WIDEST_BATCH + 1, FULL_BATCH)
    with contextlib.suppress(TlmpiError):
        batch = whole_or("auto", "batch", value)
        if batch is None or batch <= FULL_BATCH or batch in wide:
            return batch
    raise TlmpiError(
        f"batch = {value} is not allowed; give a whole number from 1 to {FULL_BATCH}, "
        f'a multiple of {FULL_BATCH} up to {WIDEST_BATCH}, or "auto"'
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
