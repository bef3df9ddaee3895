"""A whole config: from a file, a preset or a dict, with its overrides, and back to TOML."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from tlmpi import toml_writer
from tlmpi.config import lane_formulas, toml_reader
from tlmpi.config.files import is_preset, read_text
from tlmpi.config.keys import PARAMETER, Tables, find_key, sorted_tables
from tlmpi.config.model_table import read_model
from tlmpi.config.run_table import RunSettings, read_run
from tlmpi.config.values import as_numbers, plain
from tlmpi.errors import TlmpiError, prefixed, wrong_type
from tlmpi.key_names import KEYS
from tlmpi.paths import settled
from tlmpi.physics.initial import StartArray, is_from_python
from tlmpi.physics.measured.record import Measurement
from tlmpi.physics.model import Model
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.parameters import unused_note

OVERRIDE_MARK = "# run with --set "  # such lines at the end of a stored text are its overrides
END_OF_FILE = "# end of the file\n"

Overrides = Mapping[str, Any] | Iterable[str] | None
Change = tuple[str, str, Any, str]  # table, key, value, and the line as typed, if it was one line


@dataclass(frozen=True)
class Config:
    """A `model`, and in `run` the keys of [run], or None if there is no such table."""

    model: Model | Rules
    run: RunSettings | None
    name: str
    text: str = field(repr=False)  # as read, with a line for each override
    model_keys: dict[str, Any] = field(default_factory=dict, repr=False)  # [model] as spelled
    folder: Path | None = None  # of the config's file: where the files that it names are sought
    measurement: Measurement | None = field(default=None, repr=False)  # once a run has its own

    def require_run(self) -> RunSettings:
        if self.run is None:
            raise TlmpiError(
                f"{self.name}: there is no [run] table; add one with lags, such as [1000, 4000]"
            )
        return self.run

    @property
    def unused_parameters(self) -> list[str]:
        if isinstance(self.model, Rules):
            return self.model.unused_parameters
        return lane_formulas.unused_parameters(self.model_keys)

    @property
    def notes(self) -> list[str]:
        """What a lane model cannot say itself, since it keeps only numbers."""
        if not isinstance(self.model, Model):
            return []
        return list(map(unused_note, self.unused_parameters))

    def to_toml(self) -> str:
        """The text of a file that loads to exactly this model and run, overrides included.

        An array as the start becomes a list. A function is left out, with a comment.
        """
        if self.run and (start := self.run.start_from_python):
            spelled = start.n.tolist() if isinstance(start, StartArray) else None
            text = replace(self, run=replace(self.run, start=spelled)).to_toml()
            return text + f"# start is a {start}, from Python\n" * (spelled is None)
        tables = {"model": self.model.table()}
        with contextlib.suppress(TlmpiError):
            if isinstance(self.model, Model) and read_model(self.model_keys) == self.model:
                tables["model"] = {
                    key: as_numbers(key, value) for key, value in self.model_keys.items()
                }
        if self.run is not None:
            run = self.run.table()
            tables["run"] = {key: x if key == "start" else plain(key, x) for key, x in run.items()}
        return toml_writer.document(tables)

    def __str__(self) -> str:
        return f"# {self.name}\n{self.to_toml()}".rstrip()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def load_config(
    source: str | os.PathLike[str] | Mapping[str, Any] | Config, overrides: Overrides = ()
) -> Config:
    """Read a config and check it. Nothing that it names is imported or run.

    `source` is a TOML file, a preset's name, a `Config`, or a dict such as
    `{"model": {"a": 0.5, ...}, "run": {"L": 1000, ...}}`, whose "model" may be a `Model` or
    `Rules`.

    `overrides` is a dict such as `{"P": 64, "lags": range(100, 500, 100)}`, or a list of strings
    `"KEY=VALUE"` as after `--set`. In a dict, None leaves the key out; for P it means "fill",
    unless that dict also has a precision or None for L. The model's parameters count as keys.
    """
    if isinstance(source, Config):
        text, applied = _text_of(source)
        start = source.run and source.run.start_from_python
        return _parse(text, source.name, overrides, applied, source.folder, start)
    if isinstance(source, Mapping):
        with prefixed("config"):
            tables: Tables = {}
            for table, key, value in _assignments(source, tables):
                if key in tables.get(table, {}):
                    raise TlmpiError(f"[{table}] gives {key} twice; keep one")
                _assign(tables, table, key, value)
            _override(tables, overrides)
            return _rewritten(_config(tables, "config", ""))
    if not isinstance(source, str | os.PathLike):
        hint = ', as in {"model": model, "run": {...}}' * isinstance(source, Model | Rules)
        raise wrong_type("the config", source, f"a file's name, a preset's name or a dict{hint}")
    name = os.fsdecode(source)
    with prefixed(name):
        text = read_text(name)
    folder = None if is_preset(name) else settled(name).parent
    return _parse(_as_written(text), name, overrides, folder=folder)


def parse_config(text: str, name: str = "config", overrides: Overrides = ()) -> Config:
    """The config that a file with this text would give."""
    if not isinstance(text, str):
        raise wrong_type("text", text, "a config's TOML as a string")
    return _parse(_as_written(text), name, overrides)


def stored_config(text: str, folder: Path | None = None) -> Config:
    """The config whose `text` a result holds."""
    return _parse(text, "config", (), _stored_overrides(text), folder)


def stored_keys(text: str, table: str) -> dict[str, Any]:
    """One of its tables as spelled. No file that it names is read."""
    tables = sorted_tables(toml_reader.parse(text))
    _override(tables, _stored_overrides(text))
    return tables.get(table, {})


def stored_choices(text: str) -> list[str]:
    """The sizes that a stored config leaves to tlmpi."""
    return run.left_out if (run := _stored_run(text)) else []


def stored_precision(text: str) -> float | None:
    """The precision that set a stored run's P or M, if one did."""
    run = _stored_run(text)
    return run.precision if run and run.aims_at_precision else None


def _stored_run(text: str) -> RunSettings | None:
    with contextlib.suppress(TlmpiError):
        return read_run(stored_keys(text, "run"))
    return None


def overridden_keys(text: str) -> list[str]:
    """Of a stored config."""
    with contextlib.suppress(TlmpiError):
        tables = sorted_tables(toml_reader.parse(text))
        return [key for _, key, _, _ in _override(tables, _stored_overrides(text))]
    return []


def _as_written(text: str) -> str:
    """Its author's last comments may look like our overrides."""
    return text.rstrip("\n") + "\n" + END_OF_FILE if _stored_overrides(text) else text


def _parse(
    text: str,
    name: str,
    overrides: Overrides,
    applied: Iterable[str] = (),
    folder: Path | None = None,
    start: object = None,
) -> Config:
    """`applied` are earlier overrides, whose lines the text has already. It lacks `start`."""
    with prefixed(name):
        tables = sorted_tables(toml_reader.parse(text))
        _override(tables, applied)
        if start:
            _assign(tables, "run", "start", start)
        changes = _override(tables, overrides)
        config = _config(tables, name, text, folder)
    if any(value is None or is_from_python(value) for _, _, value, _ in changes):  # not by --set
        return _rewritten(config)
    lines = (line or f"{key}={toml_writer.inline(value)}" for _, key, value, line in changes)
    marks = "".join(f"{OVERRIDE_MARK}{line}\n" for line in lines)
    return replace(config, text=text.rstrip("\n") + "\n" + marks)


def _config(tables: Tables, name: str, text: str, folder: Path | None = None) -> Config:
    if "model" not in tables:
        raise TlmpiError("there is no [model] table; add one with a, b, d, rho and rho0, say")
    model = read_model(tables["model"], folder)
    run = read_run(tables["run"]) if "run" in tables else None
    return Config(model, run, name, text, tables["model"], folder)


def _rewritten(config: Config) -> Config:
    return replace(config, text=_as_text_holds_it(config).to_toml())


def _as_text_holds_it(config: Config) -> Config:
    if config.run and config.run.start_from_python:
        return replace(config, run=replace(config.run, start=None))
    return config


def _stored_overrides(text: str) -> list[str]:
    backwards = reversed(text.rstrip("\n").split("\n"))
    marks = takewhile(lambda line: line.startswith(OVERRIDE_MARK), backwards)
    return [line.removeprefix(OVERRIDE_MARK) for line in marks][::-1]


def _text_of(config: Config) -> tuple[str, list[str]]:
    """Its own text and overrides, unless it was built or changed by hand."""
    config = _as_text_holds_it(config)
    with contextlib.suppress(TlmpiError):
        stored = stored_config(config.text, config.folder)
        if (stored.model, stored.run) == (config.model, config.run):
            return config.text, _stored_overrides(config.text)
    return config.to_toml(), []


def _override(tables: Tables, overrides: Overrides) -> list[Change]:
    changes = []
    for change in _changes(overrides, tables):
        _assign(tables, *change[:3])
        changes.append(change)
    return changes


def _parameters(tables: Tables) -> dict[str, Any]:
    found = tables.get("model", {}).get("parameters")
    return found if isinstance(found, dict) else {}


def _changes(overrides: Overrides, tables: Tables) -> Iterator[Change]:
    wanted = 'a dict, as in {"P": 64}, or a list of strings, as in ["P=64"]'
    if isinstance(overrides, Mapping):
        if isinstance(overrides.get("model"), Model | Rules):
            raise TlmpiError(
                'overrides change single keys, not the whole model; load {"model": model, "run": '
                "config.run} instead"
            )
        yield from ((*assignment, "") for assignment in _assignments(overrides, tables))
    elif overrides is not None:
        if isinstance(overrides, bytes) or not isinstance(overrides, Iterable):
            raise wrong_type("overrides", overrides, wanted)
        for line in [overrides] if isinstance(overrides, str) and overrides else overrides:
            if not isinstance(line, str):
                raise wrong_type("an override", line, wanted)
            key, value = toml_reader.parse_assignment(line)
            yield *find_key(key, "", _parameters(tables)), value, line.strip() * line.isprintable()


def _assignments(
    entries: Mapping[str, Any], tables: Tables, table: str = ""
) -> Iterator[tuple[str, str, Any]]:
    """(table, key, value) from a dict of tables, of keys, or of both."""
    for written, value in entries.items():
        if not isinstance(written, str):
            raise wrong_type("a key", written, 'its name as a string, such as "L"')
        if table or written.lower() not in KEYS:
            home, key = find_key(
                f"{table}.{written}" if table else written, "", _parameters(tables)
            )
            sized = entries.get("L", 0) is None or entries.get("precision") is not None
            yield home, key, "auto" if key == "P" and value is None and sized else plain(key, value)
        elif isinstance(value, Model | Rules | RunSettings):
            yield from _assignments(value.table(), tables, written.lower())
        elif isinstance(value, Mapping):
            yield from _assignments(value, tables, written.lower())
        elif value is not None:
            raise wrong_type(written, value, "a dict of that table's keys")


def _assign(tables: Tables, table: str, key: str, value: Any) -> None:
    if key.startswith(PARAMETER):
        changed = _parameters(tables) | {key.removeprefix(PARAMETER): value}
        tables["model"]["parameters"] = {name: x for name, x in changed.items() if x is not None}
    elif value is None and key != "P":
        tables.get(table, {}).pop(key, None)
    else:
        tables.setdefault(table, {})[key] = "fill" if value is None else value
