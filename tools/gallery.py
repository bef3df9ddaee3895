"""Run the gallery's presets, and make the figures and the table of docs/gallery.md.

    python tools/gallery.py FOLDER [PRESET ...]

Results go to FOLDER. Finished runs are kept and interrupted ones resume, so it is safe to repeat.
Naming presets renews only their rows and figures. `demo`, `currents`, `phases` and `picture` give
the figures of other pages.
"""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

from gallery_chains import CHAINS, draw_chain
from pages import DOCS, DPI, replace_table, simulate, table_rows, with_error
from tlmpi.physics.mode_coupling import shown
from tlmpi.physics.universality import exponent_name
from tlmpi_analysis import analyse, figures, load
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.results import Method
from tlmpi_analysis.fits.verdict.words import class_name

PRESETS = (
    "tasep",
    "ssep",
    "golden",
    "golden-balanced",
    "kpz-levy",
    "levy-diffusive",
    "fibonacci",
    "partial-exclusion",
    "umbilic",
    "ahr",
    "ahr-measured",
    "kls",
    "lane-changes",
    "two-lane-umbilic",
    "facilitated",
)
PICTURES = {  # with no rows in the table: a preset and its changes
    "abc": "abc",
    "demo": "demo",
    "currents": 'example1 L=65536 P=512 M=5 lags=[1000,2000,4000,8000] observables=["currents"]',
}
COMMANDS = {  # figures that take no code
    "phases": (
        "tlmpi open-tasep --scan alpha=0.1,0.2,...,1 --scan beta=0.1,0.2,...,1 --set M=40 "
        "-o {folder}/phases",
        "tlmpi_analysis figure {folder}/phases --panels map_density_0,map_current_0 -o {figure} "
        "--overwrite",
    ),
    "picture": ("tlmpi picture ahr --by mode -o {figure} --overwrite",),
}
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
    "ratio in the verdict",
    "asymmetry",
    "measured asymmetry",
)


def rows(preset: str, analysis: Analysis) -> Iterator[tuple[str, ...]]:
    for mode in analysis.distinct_modes:
        theory, first, last, z = mode.prediction, mode.l1[0], mode.l1[-1], mode.exponents[-1]
        free = mode.l1_free_asymmetry[-1] if mode.l1_free_asymmetry else None
        verdict = analysis.verdicts[mode.number]
        yield (
            f"`{preset}`",
            "+".join(map(str, mode.block)),
            class_name(theory.kind),
            exponent_name(theory.z) if theory.z else "none",
            with_error(z.z, z.z_error),
            shown(theory.scale, theory.scale_error, ".4g") if theory.scale else "none",
            with_error(last.scale, last.scale_error),
            with_error(first.ratio, first.error),
            with_error(last.ratio, last.error),
            with_error(verdict.ratio, verdict.ratio_error)
            if verdict.method == Method.FOURIER
            else "",
            "" if theory.asymmetry is None else f"{theory.asymmetry:.2g}",
            with_error(free.asymmetry, free.asymmetry_error) if free else "",
        )


def draw(name: str, analysis: Analysis) -> None:
    if name == "demo":
        figure, axes = figures.column()
        figures.modes(axes[0], analysis)
    elif name == "abc":
        figure, axes = figures.column(columns=2)
        figures.species(axes[0], analysis, 0)
        figures.species(axes[1], analysis, 0, 1)
    elif name == "currents":
        figure, axes = figures.column(2, 2)
        figures.current_histogram(axes[0], analysis, 2, log=True)
        figures.current_histogram(axes[1], analysis, 1, log=True)
        figures.current_variance(axes[2], analysis)
        figures.current_skewness(axes[3], analysis)
    elif name == "levy-diffusive":
        figure, axes = figures.column(2, 2)
        figures.collapse(axes[0], analysis, 0)
        figures.collapse(axes[1], analysis, 1)
        figures.collapse(axes[2], analysis, 0, log=True)
        figures.heights(axes[3], analysis)
    else:
        figure, axes = figures.column(columns=len(analysis.distinct_modes))
        for ax, mode in zip(axes, analysis.distinct_modes, strict=True):
            figures.collapse(ax, analysis, mode.number)
    figures.save(figure, DOCS / "figures" / f"{name}.png", dpi=DPI)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("presets", nargs="*")
    arguments, page = parser.parse_args(), DOCS / "gallery.md"
    known = *PRESETS, *PICTURES, *CHAINS, *COMMANDS
    if unknown := set(arguments.presets) - set(known):
        parser.error(f"there is no {', '.join(unknown)}; give some of {', '.join(known)}")
    for name in arguments.presets or known:
        if name in CHAINS:
            draw_chain(name, arguments.folder)
            continue
        if name in COMMANDS:
            picture = DOCS / "figures" / f"{name}.png"
            for line in COMMANDS[name]:
                words = (x.format(folder=arguments.folder, figure=picture) for x in line.split())
                subprocess.run([sys.executable, "-m", *words], check=True)
            with Image.open(picture) as image:  # to the resolution of the other figures
                image.convert("RGB").reduce(2).quantize().save(picture)
            continue
        preset, *settings = PICTURES.get(name, name).split()
        simulate(preset, arguments.folder / f"{name}.h5", settings)
        analysis = analyse(load(arguments.folder / f"{name}.h5"))
        draw(name, analysis)
        for line in analysis.warnings:
            print(f"{name}: {line}")
        if name in PRESETS:
            others = [tuple(row) for row in table_rows(page, HEAD[0]) if row[0] != f"`{name}`"]
            table = [*others, *rows(name, analysis)]
            table.sort(key=lambda row: PRESETS.index(row[0].strip("`")))
            replace_table(page, HEAD, table)


if __name__ == "__main__":
    main()
