"""Repeat the paper's experiments, and make the tables, figures and data of docs/paper.md.

    python tools/paper.py FOLDER [--only EXAMPLE] [--set KEY=VALUE ...]
    python tools/paper.py --redraw

Results and full reports go to FOLDER. It is safe to interrupt and to repeat. --redraw runs
nothing, and makes only the figures, from the data in docs/paper.
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py

from pages import DOCS, DPI, replace_table, simulate, with_error
from tlmpi.observables.tally import Result, Tally
from tlmpi.storage.hdf5 import write_result
from tlmpi_analysis import analyse, figures, load, write_report
from tlmpi_analysis.fits.analysis import Analysis

EXAMPLES = {"example1": "Example 1", "example2": "Example 2"}
KEPT_GROUPS = 16


def rows(analysis: Analysis, example: int) -> Iterator[tuple[str, str, str]]:
    """(quantity, our value, the one printed by Schmidt, Schütz and van Beijeren)."""
    left, heat, right = analysis.modes
    fourier, run = heat.fourier_by_first_lag[0], analysis.run
    sound = "about 1% off", "about 6% off"
    for quantity, fit, printed in (
        ("λ_fit / λ at the last lag, left mode", left.l1[-1], sound),
        ("λ_fit / λ at the last lag, right mode", right.l1[-1], sound),
        ("E0_fit / E0 at the last lag", heat.l1[-1], ("about 34% off", "about 0.86")),
        ("Fourier fit, E0_fit / E0", fourier, ("1.07(2)", "0.84(1)")),
    ):
        yield quantity, with_error(fit.ratio, fit.error), printed[example]
    diffusion = with_error(fourier.diffusion, fourier.diffusion_error)
    yield "Fourier fit, D0", diffusion, ("0.095(6)", "0.015(5)")[example]
    lags = f"{fourier.first_lag:.0f} to {fourier.last_lag:.0f}"
    yield "Fourier fit, lags used", lags, "not stated"
    yield "L, P, M", f"{run.L}, {run.P}, {run.M}", "1000000, 1000, 200"


def draw(analysis: Analysis, path: Path) -> None:
    figure, axes = figures.column(4, 2)
    figures.modes(axes[0], analysis)
    figures.skewness(axes[1], analysis)
    figures.ratios(axes[2], analysis)
    figures.amplitudes(axes[3], analysis)
    figures.collapse(axes[4], analysis, 2)
    figures.collapse(axes[5], analysis, 1)
    figures.diffusive_fit(axes[6], analysis, 1)
    figures.first_lag(axes[7], analysis, 1)
    figures.save(figure, path, dpi=DPI)


def write_small(result: Result, path: Path) -> None:
    """The same sums in fewer groups, compressed."""
    tally = Tally.empty(result.plan.experiment.grids, min(KEPT_GROUPS, result.tally.groups))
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
    work = parser.add_mutually_exclusive_group(required=True)
    work.add_argument("folder", type=Path, nargs="?")
    work.add_argument("--redraw", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--only", choices=EXAMPLES)
    arguments = parser.parse_args()
    for example, (name, title) in enumerate(EXAMPLES.items()):
        if arguments.only not in (None, name):
            continue
        small, picture = DOCS / "paper" / f"{name}.h5", DOCS / "figures" / f"{name}.png"
        if arguments.redraw:
            draw(analyse(load(small)), picture)
            continue
        output, report = arguments.folder / f"{name}.h5", arguments.folder / name
        simulate(name, output, arguments.set)
        analysis = analyse(load(output))
        write_report(analysis, report)
        for table in ("l1", "fourier", "peaks"):
            shutil.copyfile(report / f"{table}.csv", DOCS / "paper" / f"{name}-{table}.csv")
        write_small(analysis.run.result, small)
        draw(analyse(load(small)), picture)
        replace_table(DOCS / "paper.md", (title, "tlmpi", "the paper"), rows(analysis, example))


if __name__ == "__main__":
    main()
