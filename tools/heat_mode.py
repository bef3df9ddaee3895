"""Measure the memory's amplitude A against the lag, and make the results of docs/heat-mode.md.

    python tools/heat_mode.py FOLDER [--set KEY=VALUE ...]

The runs go to FOLDER. It is safe to interrupt and to repeat.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from pages import DOCS, DPI, replace_table, simulate, with_error
from tlmpi.arrays import Array
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import LEVY, M2_PS
from tlmpi_analysis import (
    Estimate,
    MemoryFit,
    figures,
    fit_l1,
    fit_memory,
    load,
    prahofer_spohn,
    profiles,
)
from tlmpi_analysis.figures import style
from tlmpi_analysis.figures.trends import memory_axes
from tlmpi_analysis.fits.profile import Profile
from tlmpi_analysis.fits.spectrum.fourier import measured_spectrum
from tlmpi_analysis.fits.spectrum.memory import amplitude_and_diffusion
from tlmpi_analysis.fits.status import OK

PAGE = DOCS / "heat-mode.md"
PRESETS = {
    "memory-example1": "Example 1",
    "memory-example2": "Example 2",
    "memory-kpz-levy": "two lanes",
}
EARLY = ["L=4096", "P=512", "M=1", "lags=[8,16,32,64,128,256,512]"]  # for the drivers' widths
CORRECTIONS = {
    "2/3": 2 / 3,
    "1/3": 1 / 3,
    "1/9": 1 / 9,
}  # A approaches its limit as t to minus this

Width = Callable[[Array], Array]  # a KPZ peak's (lambda s)^(2/3), at times s


@dataclass(frozen=True)
class Lag:
    """The fit at one lag, and (A, D) of the same fit to two predictions from the sum rule."""

    fit: MemoryFit
    widening: float  # the drivers' measured width over the asymptotic one
    ideal: Array  # for drivers that are KPZ at all times
    widened: Array  # for drivers with the measured widths


def measure(preset: str, folder: Path, settings: list[str]) -> list[Lag]:
    files = folder / f"{preset}.h5", folder / f"{preset}-early.h5"
    simulate(preset, files[0], settings)
    simulate(preset, files[1], EARLY)
    run, early = map(load, files)
    theory = run.theory()
    a = next(a for a, mode in enumerate(theory.modes) if mode.kind == LEVY)
    peaks = {lag: profiles(one, lag) for one in (early, run) for lag in one.lags}
    times, drivers = np.array(sorted(peaks)), theory.modes[a].drivers
    # Example 1 and 2 have two drivers, which mirror each other.
    scales = [np.mean([fit_l1(peaks[t][b], theory).scale for b in drivers]) for t in times]

    def ideal(s: Array) -> Array:
        return ((theory.modes[drivers[0]].scale or math.nan) * s) ** (2 / 3)

    def widened(s: Array) -> Array:
        """Before the first lag, the peak spreads by diffusion."""
        logs = np.interp(np.log(s), np.log(times), 2 / 3 * np.log(scales * times))
        return np.exp(logs) * np.sqrt(np.minimum(1.0, s / times[0]))

    found = []
    for t in run.lags:
        if (fit := fit_memory(peaks[t][a], theory)).estimate:
            guesses = (predicted(theory, peaks[t][a], fit, width) for width in (ideal, widened))
            found.append(Lag(fit, float(widened(np.array(t)) / ideal(np.array(t))), *guesses))
    return found


def predicted(theory: Theory, profile: Profile, fit: MemoryFit, width: Width) -> Array:
    """(A, D) that the fit would give, by the sum rule at the fit's own, finite momenta."""
    a, t, p = profile.mode, fit.lag, measured_spectrum(profile, fit.p_max)[0]
    nodes, weights = np.polynomial.legendre.leggauss(200)
    u = (nodes + 1) / 2
    s, ds = t * u**3, 1.5 * t * u**2 * weights
    Q = 16 / 9 * M2_PS / width(s) * np.interp(np.outer(p, width(s)), *_momentum_factor())
    exponent = theory.bare_diffusion[a] * t * p**2
    for b in theory.modes[a].drivers:
        phases = np.outer(p, s) * (theory.velocities[b] - theory.velocities[a])
        exponent += (p * theory.G[a, b, b]) ** 2 * (Q * np.cos(phases) @ ((t - s) * ds))
    return amplitude_and_diffusion(theory, a, p, t, exponent)


@cache
def _momentum_factor() -> tuple[Array, Array]:
    """(k, Q(p, s) / Q(0, s)) at k = p (lambda s)^(2/3), from G^2 p^2 Q = -d^2 S(p, s) / ds^2."""
    k, x = np.linspace(0, 20, 2001), np.linspace(-4.5, 4.5, 181)
    kx, weights = np.outer(k, x), x**2 * prahofer_spohn(x)
    return k, (2 * np.cos(kx) - np.sinc(kx / np.pi)) @ weights / weights.sum()


def limit(fits: list[MemoryFit], power: float) -> str:
    """A's limit by a weighted straight line in t^-power, with the line's chi^2."""
    t, errors = np.array([(fit.lag, fit.error) for fit in fits]).T
    estimates = [fit.estimate[0] for fit in fits if fit.estimate]
    rows = np.column_stack([np.append(one.value, one.replicas) for one in estimates]) / errors
    design = np.column_stack([t**0, t**-power]) / errors[:, None]
    lines = rows @ np.linalg.pinv(design).T
    found = Estimate.from_replicas(lines[0, 0], lines[1:, 0], estimates[0].weights)
    return f"{found}, χ² = {np.sum((rows[0] - design @ lines[0]) ** 2):.1f}"


def limit_rows(measured: dict[str, list[Lag]]) -> Iterator[list[str]]:
    """From every first lag at which the formula applies, and that leaves three."""
    for title, lags in measured.items():
        fits = [lag.fit for lag in lags if lag.fit.status == OK]
        for first in range(len(fits) - 2):
            span = f"{title}, {fits[first].lag:g} to {fits[-1].lag:g}"
            yield [span, *(limit(fits[first:], power) for power in CORRECTIONS.values())]


def lag_row(lag: Lag) -> list[str]:
    fit = lag.fit
    return [
        f"{fit.lag:g}" + "*" * (fit.status != OK),
        with_error(fit.ratio, fit.error),
        f"{lag.ideal[0]:.3f}",
        f"{lag.widened[0]:.3f}",
        f"{lag.widening:.3f}",
        with_error(fit.diffusion, fit.diffusion_error),
        f"{lag.ideal[1]:.3f}",
        f"{lag.widened[1]:.3f}",
        f"{fit.misfit:.1f}",
    ]


def draw(ax: Axes, measured: dict[str, list[Lag]], guess: str) -> None:
    for number, (title, lags) in enumerate(measured.items()):
        points = [(one.fit.lag, one.fit.ratio, one.fit.error, one.fit.status != OK) for one in lags]
        style.series(ax, number, title, points)
        curve = [one.fit.lag for one in lags], [getattr(one, guess)[0] for one in lags]
        ax.plot(*curve, "--", color=style.colour(number), linewidth=0.9)
    drivers = "ideal KPZ drivers" if guess == "ideal" else "measured widths"
    ax.plot([], [], "--", color=style.GREY, linewidth=0.9, label=f"sum rule, {drivers}")
    ax.set_ylim(0.55, 1.22)
    memory_axes(ax)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    measured = {
        title: measure(preset, arguments.folder, arguments.set) for preset, title in PRESETS.items()
    }
    for title, lags in measured.items():
        head = [
            f"{title}: lag",
            "A",
            "ideal",
            "widened",
            "width",
            "D",
            "ideal",
            "widened",
            "misfit",
        ]
        replace_table(PAGE, head, map(lag_row, lags))
    head = ["lags", *(f"t^(-{power})" for power in CORRECTIONS)]
    replace_table(PAGE, head, limit_rows(measured))
    figure, axes = figures.column(1, 2)
    for ax, guess in zip(axes, ("ideal", "widened"), strict=True):
        draw(ax, measured, guess)
    figures.save(figure, DOCS / "figures" / "heat-mode.png", dpi=DPI)


if __name__ == "__main__":
    main()
