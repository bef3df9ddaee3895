"""Tables as TOML that reads back to the same numbers, with one line for each key."""

import re
from collections.abc import Mapping
from typing import Any

import tomli_w


def document(tables: Mapping[str, Mapping[str, Any]]) -> str:
    """A table's `rules` become a table of their own, and any other tables stand in braces."""
    parts = []
    for name, table in tables.items():
        parts.append(_table(name, {key: value for key, value in table.items() if key != "rules"}))
        parts += [_table(f"{name}.rules", table["rules"])] if "rules" in table else []
    text = "\n".join(parts)
    return re.sub(r"(?m)(?<== )\d{5,}$", lambda digits: f"{int(digits[0]):_}", text)


def inline(value: Any) -> str:
    """One value as it stands after `key = `."""
    if isinstance(value, Mapping):
        return f"{{{', '.join(map(_entry, value.items()))}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    return tomli_w.dumps({"key": _shortest(value)}).removeprefix("key = ").rstrip()


def _table(name: str, entries: Mapping[str, Any]) -> str:
    """tomli-w would give each entry of a list its own line, which hides a matrix's rows."""
    return "".join(f"{line}\n" for line in (f"[{name}]", *map(_entry, entries.items())))


def _entry(pair: tuple[str, Any]) -> str:
    return tomli_w.dumps({pair[0]: 0}).removesuffix("0\n") + inline(pair[1])


def _shortest(value: Any) -> Any:
    """1000 for 1000.0."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
    return value
