"""Tables as TOML that reads back to the same numbers, with one line for each key."""

import re
from collections.abc import Mapping
from typing import Any

import tomli_w


def document(tables: Mapping[str, Mapping[str, Any]]) -> str:
    text = _folded(tomli_w.dumps(_shortest(tables)))
    return re.sub(r"(?m)(?<== )\d{5,}$", lambda digits: f"{int(digits[0]):_}", text)


def inline(value: Any) -> str:
    """One value as it stands after `key = `."""
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {inline(entry)}' for key, entry in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    return tomli_w.dumps({"key": _shortest(value)}).removeprefix("key = ").rstrip()


def _folded(text: str) -> str:
    """tomli-w gives each entry of a list its own line, which would hide a matrix's rows."""
    return re.sub(r",\n +", ", ", re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", text))


def _shortest(value: Any) -> Any:
    """1000 for 1000.0, at any depth."""
    if isinstance(value, Mapping):
        return {key: _shortest(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_shortest(entry) for entry in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
    return value
