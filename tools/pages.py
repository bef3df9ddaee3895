"""What the scripts behind the manual's measured pages share."""

import re
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from tlmpi_analysis import Estimate
from tlmpi_analysis.report.formats import readable

DOCS = Path(__file__).parents[1] / "docs"
DPI = 150


def simulate(preset: str, output: Path, settings: Iterable[str] = ()) -> None:
    """On all cores. A finished run is kept, and an interrupted one resumes."""
    output.parent.mkdir(parents=True, exist_ok=True)
    options = [f"--set={setting}" for setting in settings]
    command = [sys.executable, "-m", "tlmpi", preset, "-o", str(output), *options]
    if status := subprocess.run(command).returncode:
        sys.exit(status)


def with_error(value: float, error: float) -> str:
    return readable(Estimate(value, error))


def table_rows(page: Path, heading: str) -> list[list[str]]:
    """The rows of the page's table whose first column has this heading."""
    lines = _table(page, heading).group().splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def replace_table(page: Path, head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Rewrite the page's table whose first column has this heading."""
    lines = [f"| {' | '.join(cells)} |\n" for cells in (head, *rows)]
    lines.insert(1, "|---" * len(head) + "|\n")
    old = _table(page, head[0])
    text = old.string[: old.start()] + "".join(lines) + old.string[old.end() :]
    page.write_text(text, encoding="utf-8")


def _table(page: Path, heading: str) -> re.Match[str]:
    pattern = rf"^\| {re.escape(heading)} \|.*\n(\|.*\n)*"
    if not (found := re.search(pattern, page.read_text(encoding="utf-8"), re.MULTILINE)):
        sys.exit(f"{page} has no table that starts with '{heading}'")
    return found
