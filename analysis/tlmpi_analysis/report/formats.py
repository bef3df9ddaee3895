"""A table of text and measurements, as aligned text or CSV."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from tlmpi.display import text_table
from tlmpi_analysis.csv_files import csv_of_columns, exact, printable
from tlmpi_analysis.estimate import Estimate

Cell = str | float | Estimate | None
Row = dict[str, Any]  # a Cell under the name of each column

RING_BIAS = "A ring bias is the relative change that fixed particle numbers have made."


@dataclass(frozen=True)
class Table:
    """Rows, whose keys head the columns."""

    name: str
    title: str
    caption: str
    rows: list[Row]
    only_as_file: bool = False  # it is too long for a page

    @property
    def heads(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row))

    def text(self) -> str:
        return "\n".join([self.title, *(f"  {line}" for line in text_table(self.shown()))])

    def csv(self) -> str:
        """Under the page's headings, which scripts rely on. Each error has its own column."""
        columns: dict[str, list[str]] = {}
        for key in self.heads:
            cells = [row.get(key) for row in self.rows]
            columns[key] = [exact(c.value if isinstance(c, Estimate) else c) for c in cells]
            if any(isinstance(cell, Estimate) for cell in cells):
                errors = [cell.error if isinstance(cell, Estimate) else None for cell in cells]
                columns[f"{key} error"] = list(map(exact, errors))
        return csv_of_columns(columns)

    def shown(self) -> list[list[str]]:
        """The head and the rows, without the columns that are empty throughout."""
        columns = [[key, *(readable(row.get(key)) for row in self.rows)] for key in self.heads]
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
