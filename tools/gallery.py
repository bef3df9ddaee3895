"""Run the gallery's presets, and make the figures and the table of docs/gallery.md.

    python tools/gallery.py FOLDER [PRESET ...]

Results go to FOLDER. Finished runs are kept and interrupted ones resume, so it is safe to repeat.
Naming presets renews only their rows and figures. `demo` gives the README's figure.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from pages import DOCS, DPI, replace_table, simulate, table_rows, with_error
from tlmpi.physics.universality import LEVY, exponent_name
from tlmpi_analysis import analyse, figures, load
from tlmpi_analysis.fits.results import Analysis

PRESETS = (
    "tasep",
    "ssep",
    "golden",
    "golden-balanced",
    "kpz-levy",
    "fibonacci",
    "partial-exclusion",
    "umbilic",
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
    for mode in analysis.distinct_modes:
        theory, first, last, z = mode.prediction, mode.l1[0], mode.l1[-1], mode.exponents[-1]
        free = mode.l1_free_asymmetry[-1] if mode.l1_free_asymmetry else None
        fourier = mode.fourier if theory.kind == LEVY else None
        yield (
            f"`{preset}`",
            "+".join(map(str, mode.block)),
            theory.kind.replace("Levy", "Lévy"),
            exponent_name(theory.z) if theory.z else "none",
            with_error(z.z, z.z_error),
            f"{theory.scale:.4g}" if theory.scale else "none",
            with_error(last.scale, last.scale_error),
            with_error(first.ratio, first.error),
            with_error(last.ratio, last.error),
            with_error(fourier.ratio, fourier.error) if fourier and fourier.scale > 0 else "",
            "" if theory.asymmetry is None else f"{theory.asymmetry:.2g}",
            with_error(free.asymmetry, free.asymmetry_error) if free else "",
        )


def draw(preset: str, analysis: Analysis) -> None:
    modes = analysis.distinct_modes
    figure, axes = figures.column(columns=1 if preset == "demo" else len(modes))
    if preset == "demo":
        figures.modes(axes[0], analysis)
    else:
        for ax, mode in zip(axes, modes, strict=True):
            figures.collapse(ax, analysis, mode.number)
    figures.save(figure, DOCS / "figures" / f"{preset}.png", dpi=DPI * 4 / 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("presets", nargs="*")
    arguments, page = parser.parse_args(), DOCS / "gallery.md"
    if unknown := set(arguments.presets) - {"demo", *PRESETS}:
        parser.error(f"{', '.join(unknown)}: the gallery has demo, {', '.join(PRESETS)}")
    for preset in arguments.presets or ("demo", *PRESETS):
        simulate(preset, arguments.folder / f"{preset}.h5")
        analysis = analyse(load(arguments.folder / f"{preset}.h5"))
        draw(preset, analysis)
        for line in analysis.warnings:
            print(f"{preset}: {line}")
        if preset in PRESETS:
            others = [tuple(row) for row in table_rows(page, HEAD[0]) if row[0] != f"`{preset}`"]
            table = [*others, *rows(preset, analysis)]
            table.sort(key=lambda row: PRESETS.index(row[0].strip("`")))
            replace_table(page, HEAD, table)


if __name__ == "__main__":
    main()
