"""From what a user names or passes to instances of Observable. Only a run or `plan` comes here."""

import importlib
import importlib.util
import linecache
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from tlmpi.config.run_table import CURRENTS, DENSITY, FLOW
from tlmpi.errors import TlmpiError
from tlmpi.observables.base import Observable
from tlmpi.observables.blame import blaming
from tlmpi.observables.neighbours import run_file
from tlmpi.paths import found_file
from tlmpi.plan.grids import S

BUILT_IN = {CURRENTS: "tlmpi.observables.currents:Currents"}

Wanted = str | Observable | type[Observable]


def load_observables(wanted: Iterable[Wanted], folder: Path | None = None) -> list[Observable]:
    """Files are sought in `folder`, and then in the current one."""
    found = []
    for one in wanted:
        if one == S or (isinstance(one, str) and one.lower() in (DENSITY, FLOW)):
            continue  # the plan has room for it
        kind = _named(one, folder) if isinstance(one, str) else one
        if isinstance(kind, type) and issubclass(kind, Observable):
            with blaming(f"while making the observable {kind.__name__}, with no arguments"):
                kind = kind()
        if not isinstance(kind, Observable):
            raise TlmpiError(
                f"observable {one!r} is no subclass of tlmpi.Observable; derive it from that class"
            )
        found.append(kind)
    return found


def need_whole_batches(observables: Iterable[Observable]) -> bool:
    """Whether any of them gives true errors only with whole batches as the groups."""
    return not all(one.parts_are_independent for one in observables)


def _named(text: str, folder: Path | None) -> object:
    place, _, name = BUILT_IN.get(text.lower(), text).rpartition(":")
    if not place:
        known = ", ".join([*BUILT_IN, DENSITY, FLOW])
        raise TlmpiError(
            f"there is no built-in observable {text!r}; give {known}, or a file and "
            'a class in it, as in "pairs.py:Pairs"'
        )
    module = _from_file(place, folder) if place.endswith(".py") else _imported(place)
    if not hasattr(module, name):
        kinds = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise TlmpiError(
            f"observable {text}: {place} has no class {name}; it has {', '.join(kinds) or 'none'}"
        )
    return getattr(module, name)


def _imported(name: str) -> ModuleType:
    try:
        with blaming(f"while importing {name} for an observable"):
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise TlmpiError(
            f"there is no module {name} with an observable; for a file, write {name}.py"
        ) from None


def _from_file(name: str, folder: Path | None) -> ModuleType:
    """Read afresh each time, and leave no cached bytecode: an edit must never go unseen."""
    path = found_file(name, folder, "an observable")
    try:
        data = path.read_bytes()
    except OSError as error:
        raise TlmpiError(f"the observable's file {path} cannot be read: {error.strerror}") from None
    module = ModuleType(f"_tlmpi_observable_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    with blaming(f"while running {path} for an observable"):
        text = importlib.util.decode_source(data)
        linecache.cache[str(path)] = len(text), None, text.splitlines(True), str(path)
        run_file(compile(text, str(path), "exec", dont_inherit=True), module, path.parent)
    return module
