"""Numbers with errors, and small tables for a terminal and a notebook, with a heading in row 0."""

import math
from collections.abc import Iterable, Sequence
from html import escape

Rows = Sequence[Sequence[str]]


def text_table(rows: Rows) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def html_table(title: str, rows: Rows, remarks: Iterable[str] = ()) -> str:
    def line(tag: str, row: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>"

    body = "".join(line("td", row) for row in rows[1:])
    return (
        f"<p><b>{escape(title)}</b></p>"
        f"<table><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>"
        + "".join(f"<p>{escape(remark)}</p>" for remark in remarks)
    )


def with_error(value: float, error: float) -> str:
    """1.234(12) is 1.234 with an error of 0.012."""
    if not math.isfinite(value):
        return str(value)
    if not 0 < error < math.inf:
        return f"{value:.5g}" if error == 0 else f"{value:.4g}(nan)"
    digits, exponent = f"{error:.1e}".replace(".", "").split("e")
    places = 1 - int(exponent)
    if places <= 0:
        return f"{round(value, places):.0f}({int(digits) * 10**-places})"
    if places == 1:
        digits = f"{digits[0]}.{digits[1]}"
    return f"{round(value, places) + 0.0:.{places}f}({digits})"
