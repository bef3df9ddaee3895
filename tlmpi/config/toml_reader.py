"""Config files as people save them, down to tables of raw values."""

import re
import tomllib
from itertools import accumulate
from typing import Any

from tlmpi.errors import TlmpiError
from tlmpi.limits import DEEPEST_LIST, LONGEST_LIST
from tlmpi.text_files import decoded

LARGEST_FILE = 2**20
LONGEST_WORD = 300  # a number, or a key with its dots

_STRINGS_AND_COMMENTS = re.compile(
    r'''"""(?s:\\.|[^\\])*?(?:"{3,5}|\Z)|\'{3}(?s:.)*?(?:\'{3,5}|\Z)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#.*'''
)


def decode(data: bytes) -> str:
    if data.startswith(b"\x89HDF") or len(data) > LARGEST_FILE:
        raise TlmpiError(
            "this is a result or other data, not a config, which has 1 MiB at most; give a TOML "
            "file or a preset"
        )
    if (text := decoded(data)) is None:
        raise TlmpiError("this is not a text file; save the config as plain text, in TOML")
    return text


def parse(text: str) -> dict[str, Any]:
    _check_size(text)
    for number, line in enumerate(text.split("\n"), 1):
        _refuse_decimal_comma(line, f"line {number}: ")
        if re.search(r"(?i)[=[,] *[-+]?(nan|inf|infinity)\b", line.partition("#")[0]):
            raise TlmpiError(
                f"line {number}: `{line.strip()}` is not a finite number; give an ordinary one"
            )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
        _refuse_long_braces(lines, int(place[1]) if place else len(lines))
        if re.search("[>\u2192]", line.partition("#")[0]):
            fault = 'put the rule in quotes, and a formula too, as in "10 -> 01" = "1 - q"'
            if re.search("overwrite|[Dd]uplicate", str(error)):
                fault = "this rule is given twice; keep one, with the sum of their rates"
            raise TlmpiError(f"cannot read `{line.strip()[:300]}`: {error}; {fault}") from None
        raise TlmpiError(
            f"cannot read `{line.strip()[:80]}`: {error}. A config is TOML: each key once, as "
            "key = value, with words in quotes, lists in [ ] and numbers like 0.5 or 1e6"
        ) from None


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. A shell eats quotes, so a bare word is a string."""
    key, equals, value = (part.strip() for part in assignment.partition("="))
    if not (key and equals and value):
        raise TlmpiError(f"--set {assignment}: write KEY=VALUE, as in --set P=64")
    _check_size(value)
    try:
        read = tomllib.loads(f"value = {value}")
    except tomllib.TOMLDecodeError:
        return key, value
    if len(read) > 1:
        raise TlmpiError(f"--set {key}=... has several lines; give each key a --set of its own")
    return key, read["value"]


def _refuse_long_braces(lines: list[str], number: int) -> None:
    """If the line of that number, at which the reading failed, ends within braces."""
    code = _STRINGS_AND_COMMENTS.sub(lambda x: "\n" * x[0].count("\n"), "\n".join(lines[:number]))
    opened: list[int] = []
    for mark in re.finditer(r"[][{}]", code):
        opened = [*opened, mark.start()] if mark[0] in "[{" else opened[:-1]
    if not (opened and code[opened[-1]] == "{"):
        return
    first = code.count("\n", 0, opened[-1])
    key = re.match(r"\s*(rules|parameters|densities)\s*=\s*\{", lines[first])
    way = f", or write [model.{key[1]}] with one entry on each line below it" if key else ""
    raise TlmpiError(
        f"line {first + 1}: the brace in `{lines[first].strip()[:80]}` is not closed on that "
        "line, and in TOML a table in braces cannot run over several lines; put it on one line"
        f"{way}{', without braces or commas' * bool(way)}"
    ) from None


def _check_size(text: str) -> None:
    """Before tomllib, which recurses into every list and is slow on long ones."""
    if len(text) > 4 * LARGEST_FILE:
        raise TlmpiError(f"this text has {len(text)} characters, and is no config; give less")
    code = _STRINGS_AND_COMMENTS.sub("s", text)
    if code.count(",") + code.count("=") + code.count("[") > LONGEST_LIST:
        raise TlmpiError(f"there are more than {LONGEST_LIST} values; give fewer")
    depths = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", code))
    if max(depths, default=0) > DEEPEST_LIST:
        raise TlmpiError(f"lists are nested over {DEEPEST_LIST} deep; a matrix needs only 2")
    words = re.findall(r"[\w.+-]+", re.sub(r"[ \t]+", "", code))
    if any(len(word) > LONGEST_WORD for word in words):
        raise TlmpiError(f"a key or a number has over {LONGEST_WORD} characters; shorten it")


def _refuse_decimal_comma(line: str, place: str) -> None:
    code = line.partition("#")[0].strip()
    # In a list, 1,5 may be two numbers. It is not if other commas of that list have a space.
    lists = [entries for entries in re.findall(r"\[([^][]*)\]", code) if "." not in entries]
    mixed = any(
        re.search(r"\d,\d", text) and re.search(r"\d(, +|; *)[-+]?\d", text) for text in lists
    )
    leading_zero = re.search(r"\d,0\d|^densities *= *\[ *0,\d", code)
    if re.search(r"= *[-+]?\d+,\d", code) or mixed or leading_zero:
        raise TlmpiError(
            f"{place}`{code}` seems to have a comma inside a number; write a decimal point (0.25, "
            "not 0,25), no commas between thousands (1_000_000 or 1e6), and a space after each "
            "comma of a list"
        )
