"""What the scripts behind the manual's measured pages share."""

import re
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from tlmpi_analysis import Estimate
from tlmpi_analysis.report.formats import readable

DOCS = Path(__file__).parents[1] / "docs"


def simulate(preset: str, output: Path, settings: Iterable[str] = ()) -> None:
    """On all cores. A finished run is kept, and an interrupted one resumes."""
    output.parent.mkdir(parents=True, exist_ok=True)
    options = [f"--set={setting}" for setting in settings]
    command = [sys.executable, "-m", "tlmpi", preset, "-o", str(output), *options]
    if status := subprocess.run(command).returncode:
        sys.exit(status)


def with_error(value: float, error: float) -> str:
    return readable(Estimate(value, error))


def replace_table(page: Path, head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Rewrite the page's table whose first column has this heading."""
    lines = [f"| {' | '.join(cells)} |\n" for cells in (head, *rows)]
    lines.insert(1, "|---" * len(head) + "|\n")
    old = re.compile(rf"^\| {re.escape(head[0])} \|.*\n(\|.*\n)*", re.MULTILINE)
    text, found = old.subn(lambda _: "".join(lines), page.read_text(encoding="utf-8"), count=1)
    if not found:
        sys.exit(f"{page} has no table that starts with '{head[0]}'")
    page.write_text(text, encoding="utf-8")
