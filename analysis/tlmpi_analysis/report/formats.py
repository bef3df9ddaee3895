"""A table of text and measurements, as aligned text or CSV."""

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from tlmpi.display import text_table
from tlmpi_analysis.estimate import Estimate

Cell = str | float | Estimate | None
Row = dict[str, Any]  # a Cell under the name of each column

RING_BIAS = "A ring bias is the relative change that fixed particle numbers have made."


@dataclass(frozen=True)
class Table:
    """Rows with the same keys, which head the columns."""

    name: str
    title: str
    caption: str
    rows: list[Row]
    only_as_file: bool = False  # it is too long for a page

    def text(self) -> str:
        return "\n".join([self.title, *(f"  {line}" for line in text_table(self.shown()))])

    def csv(self) -> str:
        """Numbers in full, each error in a column of its own, and nothing where there is none."""
        columns: dict[str, list[str]] = {}
        for key in self.rows[0]:
            cells = [row[key] for row in self.rows]
            columns[key] = [_exact(c.value if isinstance(c, Estimate) else c) for c in cells]
            if any(isinstance(cell, Estimate) for cell in cells):
                errors = [cell.error if isinstance(cell, Estimate) else None for cell in cells]
                columns[f"{key} error"] = list(map(_exact, errors))
        text = io.StringIO()
        csv.writer(text).writerows([list(columns), *zip(*columns.values(), strict=True)])
        return text.getvalue()

    def shown(self) -> list[list[str]]:
        """The head and the rows, without the columns that are empty throughout."""
        columns = [[key, *(readable(row[key]) for row in self.rows)] for key in self.rows[0]]
        filled = [column for column in columns if any(column[1:])]
        return [list(row) for row in zip(*filled, strict=True)]


def joined(parts: Iterable[tuple[Row, Table]]) -> list[Table]:
    """One table of each name. Each part's rows start with the columns that come with it."""
    tables: dict[str, Table] = {}
    for about, table in parts:
        whole = tables.setdefault(table.name, replace(table, rows=[]))
        whole.rows.extend(about | row for row in table.rows)
    return list(tables.values())


def bias_cell(bias: float) -> Cell:
    """Empty where there is none, so that a run with free particle numbers shows no such column."""
    return round(bias, 4) or None


def readable(cell: Cell) -> str:
    """A measurement reads 1.234(12), with the error in units of the last digits."""
    if isinstance(cell, str):
        return printable(cell)
    if isinstance(cell, Estimate):
        return str(cell) if math.isfinite(cell.value) else ""
    if cell is None or math.isnan(cell):
        return ""
    return str(int(cell)) if abs(cell) < 1e16 and cell == int(cell) else f"{cell:.5g}"


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _exact(cell: str | float | None) -> str:
    if isinstance(cell, str):
        text = printable(cell)
        # A spreadsheet would run such text as a formula.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if cell is None or math.isnan(cell):
        return ""
    return str(cell) if isinstance(cell, int) else repr(float(cell))
