"""Which keys there are, and the table in which each belongs."""

import difflib
from collections.abc import Collection, Iterable
from typing import Any

from tlmpi.errors import TlmpiError
from tlmpi.key_names import KEYS, RULE_KEYS

Tables = dict[str, dict[str, Any]]
PARAMETER = "parameters."  # before a parameter's name, which makes it a key
CLOSE = 0.65  # the share of letters that two words have in common, if one is a slip for the other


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
            meant = _nearest(heading, (*KEYS, *RULE_KEYS))
            meant = f"model.{meant}" if meant in RULE_KEYS else meant
            hint = f"did you mean [{meant}]?" if meant else "the tables are [model] and [run]"
            raise TlmpiError(f"unknown table [{heading}]; {hint}")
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
    meant = _nearest(written, (*parameters, *KEYS.get(table, ()), *everything))
    own = f". A number of your own goes in [model], as parameters = {{{name} = ...}}"
    error = UnknownKey(
        f"unknown key {written!r}{f' in [{table}]' if table else ''}; "
        + (f"did you mean {meant!r}? The" if meant else "the")
        + f" keys are {', '.join(KEYS.get(table, everything))}{yours}"
        + own * (not meant and table != "run" and name.isidentifier())
    )
    error.written = written
    raise error


def _nearest(word: str, known: Iterable[str]) -> str:
    """Empty if none is close."""

    def likeness(key: str) -> float:
        return difflib.SequenceMatcher(None, word.lower(), key.lower()).ratio()

    return max((key for key in known if likeness(key) >= CLOSE), key=likeness, default="")
