"""Run the gallery's presets, and make the figures and the table of docs/gallery.md.

    python tools/gallery.py FOLDER [PRESET ...]

Results go to FOLDER. Finished runs are kept and interrupted ones resume, so it is safe to repeat.
Naming presets only runs those, so that several copies can work side by side.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from pages import DOCS, replace_table, simulate, with_error
from tlmpi.physics.universality import exponent_name
from tlmpi_analysis import analyse, figures, load
from tlmpi_analysis.fits.pipeline import Analysis

PRESETS = (
    "tasep",
    "ssep",
    "golden",
    "golden-balanced",
    "kpz-levy",
    "fibonacci",
    "partial-exclusion",
)
HEAD = (
    "preset",
    "mode",
    "class",
    "z",
    "measured z",
    "scale",
    "measured scale",
    "ratio at the first lag",
    "ratio at the last",
    "ratio with diffusion",
    "asymmetry",
    "measured asymmetry",
)


def rows(preset: str, analysis: Analysis) -> Iterator[tuple[str, ...]]:
    for mode in analysis.modes:
        theory, first, last, z = mode.prediction, mode.l1[0], mode.l1[-1], mode.exponents[-1]
        free = mode.l1_free_asymmetry[-1] if mode.l1_free_asymmetry else None
        fourier = mode.fourier
        yield (
            f"`{preset}`",
            str(mode.number),
            theory.kind.replace("Levy", "Lévy"),
            exponent_name(theory.z),
            with_error(z.z, z.z_error),
            f"{theory.scale:.4g}" if theory.scale else "none",
            with_error(last.scale, last.scale_error),
            with_error(first.ratio, first.error),
            with_error(last.ratio, last.error),
            with_error(fourier.ratio, fourier.error) if fourier and fourier.scale > 0 else "",
            "" if theory.asymmetry is None else f"{theory.asymmetry:.2g}",
            with_error(free.asymmetry, free.asymmetry_error) if free else "",
        )


def draw(analysis: Analysis, path: Path) -> None:
    figure = Figure(figsize=(7.5, 3.1 * len(analysis.modes)), layout="constrained")
    for mode in analysis.modes:
        ax = figure.add_subplot(len(analysis.modes), 1, mode.number + 1)
        figures.collapse(ax, analysis, mode.number)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("presets", nargs="*")
    arguments = parser.parse_args()
    for preset in arguments.presets or PRESETS:
        simulate(preset, arguments.folder / f"{preset}.h5")
    if arguments.presets:
        return

    table: list[tuple[str, ...]] = []
    for preset in PRESETS:
        analysis = analyse(load(arguments.folder / f"{preset}.h5"))
        draw(analysis, DOCS / "figures" / f"{preset}.png")
        table += rows(preset, analysis)
        for line in analysis.warnings:
            print(f"{preset}: {line}")
    replace_table(DOCS / "gallery.md", HEAD, table)


if __name__ == "__main__":
    main()
