"""A file with a number for each site, as people save it."""

import csv
import math
import re
import statistics
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.text_files import decoded

_LARGEST = 2**26  # bytes
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")  # Fortran writes D
_NO_VALUE = re.compile(r"(?i)[-+]?(nan?|n/a|inf(inity)?|null|none|#.*)?")  # in place of a number
# A spreadsheet writes its errors with a #, and those are no comments.
_COMMENT = re.compile(r"(^|\s)(%|//|!).*|#(?!N/A|(DIV/0|REF|VALUE|NUM|NULL)!|NAME\?).*")
_SHAPE = "give each site a line with its value, which may stand beside a name"

Row = tuple[int, list[str]]  # a line's number and its fields


def read_rates(path: Path) -> list[float]:
    """The values of one column, or of one row.

    Names beside them are passed over, as are the sites' numbers, a header and comments. Whatever
    could be read in two ways is refused.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise TlmpiError(f"the file {path} cannot be read ({error.strerror})") from None
    try:
        if len(data) > _LARGEST or (text := decoded(data)) is None:
            raise TlmpiError("it is no text file of rates; save them as plain text or CSV")
        return _values(_rows(text))
    except (TlmpiError, csv.Error) as error:
        raise TlmpiError(f"{path}: {error}") from None


def _rows(text: str) -> list[Row]:
    """The last line says what separates the fields."""
    bare = (_COMMENT.sub("", line).strip(" ") for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(bare, 1) if line.strip(",;\t ")]
    last, rows = lines[-1][1] if lines else "", []
    separator = next((sign for sign in ";\t," if sign in last), "")
    mixed = separator == "\t" and not all("\t" in line for _, line in lines[1:])
    if mixed or (separator == "," and re.search(r"[^\s,]\s+[-+]?\d+,\d+$", last)):  # ATG 6,735
        separator = ""
    for number, line in lines:
        fields = line.split()
        if separator:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        fields = [field.strip(" \t\"'") for field in fields]
        if separator == "\t":  # which may only align the columns
            fields = list(filter(None, fields))
        if any(re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", field) for field in fields):
            raise _decimal_comma(number, line)
        rows.append((number, fields[:-1] if len(fields) > 1 and not fields[-1] else fields))
    return rows


def _values(rows: list[Row]) -> list[float]:
    while rows and _is_heading(fields := rows[0][1], last := rows[-1][1]):
        rows = rows[1:]
        if len(fields) == len(last) > 1:  # the header, after which every line must have a value
            break
    if not rows:
        raise TlmpiError(f"it has no numbers; {_SHAPE}")
    if len(rows) == 1:
        return [_number(rows[0][0], field) for field in rows[0][1]]
    count = statistics.mode(len(fields) for _, fields in rows)
    first, usual = next(row for row in rows if len(row[1]) == count)
    for number, fields in rows:
        if len(fields) != count:
            raise TlmpiError(
                f"line {number} has {len(fields)} field(s), but line {first} has {count}; {_SHAPE}"
            )
    columns = [[(line, fields[k]) for line, fields in rows] for k in range(count)]
    numeric = [one for one in columns if 2 * sum(_is_number(x) for _, x in one) >= len(one)]
    # Before another column, 1, 2, 3, ... are no rates, even if that one cannot be read.
    if counting := next(filter(_counts_sites, columns if len(numeric) > 1 else columns[:-1]), None):
        numeric.remove(counting)
        numeric = numeric or columns[-1:]
    if {"total", "sum", "mean", "average"} & {field.lower().strip(":") for field in rows[-1][1]}:
        raise TlmpiError(f"line {rows[-1][0]} seems to sum up the others; take it out")
    if len(numeric) == 2 and all(x.isdigit() for one in numeric for _, x in one):
        raise _decimal_comma(first, ",".join(usual))
    if len(numeric) != 1:
        raise TlmpiError(f"it has {len(numeric) or 'no'} columns of numbers; {_SHAPE}")
    return [_number(*pair) for pair in numeric[0]]


def _is_heading(fields: list[str], last: list[str]) -> bool:
    """A title or a header. A mistyped value is neither: to drop it would shift all the others."""
    if fields == ["", "0"] and len(last) == 2:  # of a table from pandas
        return True
    values = [bool(re.match(r"[-+.]*\d", x) or (x and _NO_VALUE.fullmatch(x))) for x in fields]
    if len(fields) > len(last) and 2 * sum(values) < len(fields):  # such as "Rates of gene 12"
        return True
    return not any(values) and (len(fields) < len(last) or not re.search(r"\d\.\d", str(fields)))


def _is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def _number(line: int, field: str) -> float:
    value = float(re.sub("[dD]", "e", field)) if _is_number(field) else math.nan
    if not math.isfinite(value):
        raise TlmpiError(f"line {line} has {field!r:.80} in place of a finite number; correct it")
    return value


def _counts_sites(column: list[tuple[int, str]]) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..."""
    if not all(_is_number(field) for _, field in column):
        return False
    numbers = [_number(*pair) for pair in column]
    return any(numbers == list(range(first, first + len(column))) for first in (0, 1))


def _decimal_comma(number: int, line: str) -> TlmpiError:
    return TlmpiError(
        f"line {number}, {line!r:.80}, seems to have a comma inside a number, or else two numbers; "
        f"write a decimal point (0.25, not 0,25), and {_SHAPE}"
    )
