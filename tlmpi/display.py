"""Small tables, for a terminal and for a notebook. The first row is the heading."""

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
