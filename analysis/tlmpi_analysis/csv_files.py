"""Rows of numbers and text as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def csv_of(rows: Sequence[Mapping[str, Any]]) -> str:
    """Without the columns that are empty throughout."""
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: [exact(row.get(key)) for row in rows] for key in keys}
    return csv_of_columns({key: cells for key, cells in columns.items() if any(cells)})


def csv_of_columns(columns: Mapping[str, Iterable[str]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return text.getvalue()


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def exact(cell: str | float | None) -> str:
    """A number in full, and nothing where there is none."""
    if isinstance(cell, str):
        text = printable(cell)
        # A spreadsheet would run such text as a formula.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if cell is None or math.isnan(cell):
        return ""
    return str(cell) if isinstance(cell, int) else repr(float(cell))
