"""Repeat both of the paper's experiments, and make the tables, figures and data of docs/paper.md.

    python tools/paper.py FOLDER [--set KEY=VALUE ...]

Results and full reports go to FOLDER. It is safe to interrupt and to repeat.
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
from matplotlib.figure import Figure

from pages import DOCS, replace_table, simulate, with_error
from tlmpi.layout import write_result
from tlmpi.result import Result, Tally
from tlmpi_analysis import analyse, figures, load, write_report
from tlmpi_analysis.summary import Analysis

# As printed by Schmidt, Schütz and van Beijeren, in the order of `measured`.
PRINTED = {
    "example1": ("about 1% off",) * 2 + ("about 34% off", "1.07(2)", "0.095(6)"),
    "example2": ("about 6% off",) * 2 + ("about 0.86", "0.84(1)", "0.015(5)"),
}
QUANTITIES = (
    "λ_fit / λ at the last lag, left mode",
    "λ_fit / λ at the last lag, right mode",
    "E0_fit / E0 at the last lag",
    "Fourier fit, E0_fit / E0",
    "Fourier fit, D0",
    "Fourier fit, lags used",
    "L, P, M",
    "core-hours",
)
KEPT_GROUPS = 16


def measured(analysis: Analysis) -> Iterator[str]:
    left, heat, right = analysis.modes
    fourier, run = heat.fourier_by_first_lag[0], analysis.run
    for fit in (left.l1[-1], right.l1[-1], heat.l1[-1], fourier):
        yield with_error(fit.ratio, fit.error)
    yield with_error(fourier.diffusion, fourier.diffusion_error)
    yield f"{fourier.first_lag:.0f} to {fourier.last_lag:.0f}"
    yield f"{run.L}, {run.P}, {run.M}"
    yield f"{run.result.tally.core_seconds / 3600:.1f}"


def draw(analysis: Analysis, path: Path) -> None:
    figure = Figure(figsize=(13, 10), layout="constrained")
    axes = figure.subplots(3, 2).flat
    figures.ratios(axes[0], analysis)
    figures.skewness(axes[1], analysis)
    figures.collapse(axes[2], analysis, 2)
    figures.collapse(axes[3], analysis, 1)
    figures.diffusive_fit(axes[4], analysis, 1)
    figures.first_lag(axes[5], analysis, 1)
    figure.savefig(path, dpi=85)


def write_small(result: Result, path: Path) -> None:
    """The same sums in fewer groups, compressed."""
    tally = Tally.empty(result.experiment, min(KEPT_GROUPS, result.tally.groups))
    tally.add(result.tally)
    with tempfile.TemporaryDirectory() as folder:
        write_result(Path(folder, "plain.h5"), replace(result, tally=tally))
        with h5py.File(Path(folder, "plain.h5")) as plain, h5py.File(path, "w") as small:

            def copy(name: str, item: h5py.Group | h5py.Dataset) -> None:
                if isinstance(item, h5py.Dataset):
                    packing = {"compression": 9, "shuffle": True, "chunks": item.shape}
                    small.create_dataset(name, data=item[()], **packing if item.ndim > 2 else {})
                else:
                    small.require_group(name)
                small[name].attrs.update(item.attrs)

            copy("/", plain)
            plain.visititems(copy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    head = ["quantity"]
    columns: list[tuple[str, ...]] = [QUANTITIES]
    for number, (name, printed) in enumerate(PRINTED.items(), 1):
        output, report = arguments.folder / f"{name}.h5", arguments.folder / name
        simulate(name, output, arguments.set)
        analysis = analyse(load(output))
        write_report(analysis, report)
        for table in ("l1", "fourier", "peaks"):
            shutil.copyfile(report / f"{table}.csv", DOCS / "paper" / f"{name}-{table}.csv")
        write_small(analysis.run.result, DOCS / "paper" / f"{name}.h5")
        draw(analysis, DOCS / "figures" / f"{name}.png")
        head += [f"Example {number}, tlmpi", "the paper"]
        columns += [tuple(measured(analysis)), (*printed, "not stated", "1000000, 1000, 200", "")]
        replace_table(DOCS / "paper.md", head, zip(*columns, strict=True))


if __name__ == "__main__":
    main()
