"""A config: which keys there are, what each may hold, and where configs are found."""

import difflib
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from importlib import resources
from pathlib import Path
from typing import Any

from tlmpi.config import toml_reader
from tlmpi.errors import TlmpiError
from tlmpi.limits import WIDEST_BATCH
from tlmpi.physics.model import RATE_FIELDS, Model, paper_model, three_lane_model

PAPER_KEYS = ("a", "b", "d", "rho", "rho0")
RATE_KEYS = ("a0", "a1", "a2", "b1", "b2", "d1", "d2")
KEYS = {
    "model": (*PAPER_KEYS, *RATE_KEYS, "densities", *RATE_FIELDS, "m"),
    "run": ("L", "P", "M", "tau", "lags", "seed", "resolution", "batch", "observables"),
}
DEFAULT_FILE, DEFAULT_PRESET = "tlmpi.toml", "demo"
OVERRIDE_MARK = "# run with --set "
PRESETS = resources.files("tlmpi.config") / "presets"

Tables = dict[str, dict[str, Any]]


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


@dataclass(frozen=True)
class Config:
    model: Model
    run: RunSettings | None
    name: str
    text: str  # as read, with a line for each override
    model_keys: dict[str, Any] = field(default_factory=dict)  # [model] as it was spelled
    folder: Path | None = None  # of the config's file: where the files that it names are sought

    def require_run(self) -> RunSettings:
        if self.run is None:
            raise TlmpiError(
                f"{self.name}: there is no [run] table; add one with L, P, M, tau and lags"
            )
        return self.run


def preset_names() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in PRESETS.iterdir())


def default_config() -> str:
    return DEFAULT_FILE if os.path.isfile(DEFAULT_FILE) else DEFAULT_PRESET


def load_config(source: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Config:
    """Read a TOML file or a preset. Each override is "KEY=VALUE", as after --set."""
    name = os.fspath(source)
    try:
        text = toml_reader.decode(_read(name))
    except TlmpiError as error:
        raise TlmpiError(f"{name}: {error}") from None
    folder = None if _is_preset(name) else Path(name).absolute().parent
    return replace(parse_config(text, name, overrides), folder=folder)


def parse_config(text: str, name: str = "config", overrides: Iterable[str] = ()) -> Config:
    try:
        tables = _tables(toml_reader.parse(text))
        changes = []
        for assignment in overrides:
            key, value = toml_reader.parse_assignment(assignment)
            table, key = _find_key(key)
            tables.setdefault(table, {})[key] = value
            changes.append(f"{OVERRIDE_MARK}{' '.join(assignment.split())}\n")
        if "model" not in tables:
            raise TlmpiError("there is no [model] table; add one with a, b, d, rho and rho0, say")
        model = _model(tables["model"])
        run = _run(tables["run"]) if "run" in tables else None
    except TlmpiError as error:
        raise TlmpiError(f"{name}: {error}") from None
    return Config(model, run, name, text.rstrip("\n") + "\n" + "".join(changes), tables["model"])


def stored_config(text: str) -> Config:
    """The config whose `text` a result holds."""
    lines = [line for line in text.splitlines() if line.startswith(OVERRIDE_MARK)]
    return parse_config(text, overrides=[line.removeprefix(OVERRIDE_MARK) for line in lines])


def _is_preset(name: str) -> bool:
    return name.lower() in preset_names() and (os.path.isdir(name) or not os.path.exists(name))


def _read(name: str) -> bytes:
    path, presets = Path(name), preset_names()
    if _is_preset(name):
        return (PRESETS / f"{name.lower()}.toml").read_bytes()
    try:
        with open(path, "rb") as file:
            return file.read(toml_reader.LARGEST_FILE + 1)
    except FileNotFoundError:
        raise TlmpiError(f"no such file or preset; the presets are {', '.join(presets)}") from None
    except OSError as error:
        raise TlmpiError(
            f"cannot be read ({error.strerror}); give a TOML file or a preset"
        ) from None


def _tables(raw: dict[str, Any]) -> Tables:
    tables: Tables = {}
    for heading, entries in raw.items():
        if not isinstance(entries, dict):
            table, key = _find_key(heading)
            raise TlmpiError(f"{key} = {entries!r} stands in no table; move it under [{table}]")
        table = heading.lower()
        if table not in KEYS:
            raise TlmpiError(
                f"unknown table [{heading}]; did you mean [{_nearest(heading, KEYS)}]?"
            )
        for written, value in entries.items():
            home, key = _find_key(written, table)
            if home != table:
                hint = "; m is a site's capacity, and M the number of origins" * (key in ("m", "M"))
                raise TlmpiError(
                    f"{written} = {value!r} is in [{table}] but belongs in [{home}]{hint}; "
                    "move it there"
                )
            if key in tables.setdefault(table, {}):
                raise TlmpiError(f"[{table}] gives {key} twice, once as {written}; keep one")
            tables[table][key] = value
    return tables


def _find_key(written: str, table: str = "") -> tuple[str, str]:
    """(table, key) for a key as written, perhaps with its table and a dot in front.

    An exact match wins, so m and M are never taken for each other.
    """
    prefix, dot, rest = written.partition(".")
    if dot and prefix.lower() in KEYS:
        home, key = _find_key(rest, prefix.lower())
        if home != prefix.lower():
            raise TlmpiError(f"{rest} belongs in [{home}], not in [{prefix}]; write {home}.{key}")
        return home, key
    known = [(home, key) for home, keys in KEYS.items() for key in keys]
    exact = [pair for pair in known if pair[1] == written]
    loose = [pair for pair in known if pair[1].lower() == written.lower()]
    if exact or loose:
        return (exact or loose)[0]
    everything = [key for _, key in known]
    raise TlmpiError(
        f"unknown key {written!r}{f' in [{table}]' if table else ''}; "
        f"did you mean {_nearest(written, (*KEYS.get(table, ()), *everything))!r}? "
        f"The keys are {', '.join(KEYS.get(table, everything))}"
    )


def _nearest(word: str, known: Iterable[str]) -> str:
    return max(
        known, key=lambda key: difflib.SequenceMatcher(None, word.lower(), key.lower()).ratio()
    )


def _model(table: dict[str, Any]) -> Model:
    m = _whole("m", table.get("m", 1), 1)
    spellings = [
        [key for key in keys if key in table] for keys in (PAPER_KEYS, RATE_KEYS, RATE_FIELDS)
    ]
    paper, rates, lanes = spellings
    clash = [keys[0] for keys in spellings if keys] + ["densities"] * (
        "densities" in table and bool(paper)
    )
    if len(clash) > 1:
        raise TlmpiError(
            f"[model] mixes two spellings, with {clash[0]} and {clash[1]}; use one of "
            f"({', '.join(PAPER_KEYS)}), ({', '.join(RATE_KEYS)}, densities) and "
            f"(densities, {', '.join(RATE_FIELDS)})"
        )
    if paper:
        _require("model", table, ("a", "b", "rho", "rho0"))
        return paper_model(m=m, **{key: _number(key, table[key]) for key in paper})
    _require("model", table, ("densities",))
    densities = _vector("densities", table["densities"])
    if rates:
        return three_lane_model(densities, m=m, **{key: _number(key, table[key]) for key in rates})
    values: dict[str, Any] = {
        key: [_vector(key, row) for row in _listed(table[key])]
        if key.endswith("coupling")
        else _vector(key, table[key])
        for key in lanes
    }
    return Model(densities, m=m, **values)


def _run(table: dict[str, Any]) -> RunSettings:
    _require("run", table, ("L", "P", "M", "lags"))
    L, M = _whole("L", table["L"], 4), _whole("M", table["M"], 1)
    if M > 1:
        _require("run", table, ("tau",))
    tau = _number("tau", table.get("tau", 1.0))
    if tau < 0 or (tau == 0 and M > 1):
        raise TlmpiError(f"tau = {tau:g} is the time between origins; give a number above 0")
    lags = sorted({lag + 0.0 for lag in _vector("lags", table["lags"])})
    if not lags or lags[0] < 0:
        raise TlmpiError(
            f"lags = {table['lags']!r} must list one or more times from 0 up, as in [100, 200]"
        )
    return RunSettings(
        L=L,
        P=_whole_or("fill", "P", table["P"]),
        M=M,
        tau=tau or 1.0,
        lags=tuple(lags),
        seed=_whole("seed", table["seed"], 0) if "seed" in table else None,
        resolution=_whole_or("auto", "resolution", table.get("resolution", "auto"), L // 2),
        batch=_whole_or("auto", "batch", table.get("batch", "auto"), WIDEST_BATCH),
        observables=_observables(table.get("observables", [])),
    )


def _observables(value: Any) -> tuple[str, ...]:
    """Checked in form only: reading a config never imports or runs what it names."""
    if isinstance(value, str):  # a shell has eaten the quotes of --set observables=["a","b"]
        bare = value.strip().removeprefix("[").removesuffix("]")
        value = [name.strip(" '\"") for name in bare.split(",") if name.strip()]
    for name in _listed(value):
        if not (isinstance(name, str) and re.fullmatch(r"(\S.*:)?[^\W\d][\w.]*(?<!\.py)", name)):
            raise TlmpiError(
                f"observables holds {name!r}; give a file and a class in it, as in "
                '"pairs.py:Pairs", or a built-in name, such as "currents"'
            )
    return tuple(dict.fromkeys(value))


def _require(heading: str, table: dict[str, Any], keys: tuple[str, ...]) -> None:
    if missing := [key for key in keys if key not in table]:
        raise TlmpiError(
            f"[{heading}] lacks {', '.join(missing)}; add a line such as `{missing[0]} = ...`"
        )


def _decimal(key: str, value: Any, wanted: str = "a number") -> Decimal:
    """Exact, so that a seed in quotes keeps all its digits."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+(,\d+)+\s*", value):
        raise TlmpiError(
            f"{key} = {value!r} has a comma inside a number; write a decimal point (0.25, not "
            "0,25), and no commas between thousands"
        )
    try:
        number = Decimal(str(value))
    except ArithmeticError:
        raise TlmpiError(f"{key} = {value!r} is not a number; give {wanted}") from None
    if not (number.is_finite() and math.isfinite(number)):
        raise TlmpiError(f"{key} = {value} is not a finite number; give {wanted}")
    return number


def _number(key: str, value: Any) -> float:
    return float(_decimal(key, value))


def _whole(key: str, value: Any, least: int, most: int = 2**63 - 1, word: str = "") -> int:
    wanted = f"a whole number from {least} " + (
        "up, below 2^63" if most == 2**63 - 1 else f"to {most}"
    )
    wanted += f', or "{word}"' if word else ""
    number = _decimal(key, value, wanted)
    if not least <= number <= most or number != int(number):
        raise TlmpiError(f"{key} = {value} is not allowed; give {wanted}")
    return int(number)


def _whole_or(word: str, key: str, value: Any, most: int = 2**63 - 1) -> int | None:
    if isinstance(value, str) and value.strip().lower() == word:
        return None
    return _whole(key, value, 1, most, word)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _vector(key: str, value: Any) -> list[float]:
    if isinstance(value, str) and re.search("[,[]", value):
        raise TlmpiError(
            f"{key} = {value!r} is not a list; write one in brackets, with decimal points, as in "
            "[0.5, 2]"
        )
    return [_number(key, entry) for entry in _listed(value)]
