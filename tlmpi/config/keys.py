"""Which keys there are, and the table in which each belongs."""

import difflib
from collections.abc import Collection, Iterable
from typing import Any

from tlmpi.errors import TlmpiError
from tlmpi.key_names import KEYS, RULE_KEYS

Tables = dict[str, dict[str, Any]]
PARAMETER = "parameters."  # before a parameter's name, which makes it a key


class UnknownKey(TlmpiError):
    written = ""


def sorted_tables(raw: dict[str, Any]) -> Tables:
    tables: Tables = {}
    for heading, entries in raw.items():
        if not isinstance(entries, dict):
            table, key = find_key(heading)
            raise TlmpiError(f"{key} = {entries!r} stands in no table; move it under [{table}]")
        table = heading.lower()
        if table not in KEYS:
            meant = f"model.{table}" if table in RULE_KEYS else _nearest(heading, KEYS)
            raise TlmpiError(f"unknown table [{heading}]; did you mean [{meant}]?")
        for written, value in entries.items():
            if ">" in written:
                raise TlmpiError(
                    f"the rule {written!r} is in [{table}]; put [model.rules] above it"
                )
            home, key = find_key(written, table)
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


def find_key(written: str, table: str = "", parameters: Collection[str] = ()) -> tuple[str, str]:
    """(table, key) for a key as written, perhaps with its table and a dot in front.

    An exact match wins, so m and M are never taken for each other. `parameters` are the model's.
    """
    if (name := written.removeprefix(PARAMETER)) in parameters:
        return "model", PARAMETER + name
    prefix, dot, rest = written.partition(".")
    if dot and prefix.lower() in KEYS:
        home, key = find_key(rest, prefix.lower(), parameters)
        if home != prefix.lower():
            raise TlmpiError(f"{rest} belongs in [{home}], not in [{prefix}]; write {home}.{key}")
        return home, key
    known = [(home, key) for home, keys in KEYS.items() for key in keys]
    exact = [pair for pair in known if pair[1] == written]
    loose = [pair for pair in known if pair[1].lower() == written.lower()]
    if exact or loose:
        return (exact or loose)[0]
    everything = [key for _, key in known]
    yours = f", and the model's parameters {', '.join(parameters)}" if parameters else ""
    error = UnknownKey(
        f"unknown key {written!r}{f' in [{table}]' if table else ''}; "
        f"did you mean {_nearest(written, (*parameters, *KEYS.get(table, ()), *everything))!r}? "
        f"The keys are {', '.join(KEYS.get(table, everything))}{yours}"
    )
    error.written = written
    raise error


def _nearest(word: str, known: Iterable[str]) -> str:
    return max(
        known, key=lambda key: difflib.SequenceMatcher(None, word.lower(), key.lower()).ratio()
    )
