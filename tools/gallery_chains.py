"""The gallery's open chains, defects and starts, each beside what is known of it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from pages import DOCS, DPI, simulate
from tlmpi import Rules
from tlmpi.arrays import Array
from tlmpi_analysis import analyse, figures, load
from tlmpi_analysis.figures import style
from tlmpi_analysis.fits.analysis import Analysis

PHASES = {"low density": "alpha=0.3", "high density": "beta=0.3", "maximal current": "alpha=1"}


def parameters(analysis: Analysis, *names: str) -> list[Array]:
    model = analysis.run.model
    assert isinstance(model, Rules)
    return [np.array(model.parameters[name]) for name in names]


def exact_profile(L: int, alpha: float, beta: float) -> Array:
    """Of open TASEP, by the matrix product of Derrida, Evans, Hakim and Pasquier (1993)."""
    D, E = np.eye(L + 2) + np.eye(L + 2, k=1), np.eye(L + 2) + np.eye(L + 2, k=-1)
    D[0, :2], E[0, 0] = (1 / beta, (alpha + beta - 1) / (alpha * beta)), 1 / alpha
    powers = [np.linalg.matrix_power((D + E) / 4, k) for k in range(L + 1)]
    weights = [powers[site][0] @ D @ powers[L - 1 - site][:, 0] for site in range(L)]
    return np.array(weights) / 4 / powers[L][0, 0]


def phases(axes: list[Axes], *analyses: Analysis) -> None:
    (ax,) = axes
    for number, (name, analysis) in enumerate(zip(PHASES, analyses, strict=True)):
        run, sites = analysis.run, np.arange(analysis.run.L)
        found = run.density(run.lags[-1])[0]
        exact = exact_profile(run.L, *map(float, parameters(analysis, "alpha", "beta")))
        ax.plot(sites, found.value, "o", color=style.colour(number), markersize=2, label=name)
        ax.plot(sites, exact, label="exact" * (number == 2), **style.LINE)
        squares = ((found.value - exact) / found.error) ** 2
        print(f"{name}: off by {squares.mean() ** 0.5:.2f} errors, in the root mean square")
    ax.set(xlabel="site", ylim=(0, 1.15), yticks=np.linspace(0, 1, 6))
    style.finish(ax, "density")


def langmuir(axes: list[Axes], analysis: Analysis) -> None:
    """For long chains, the density rises at omega from either end, and a shock joins the two."""
    (alpha, beta, omega), L = parameters(analysis, "alpha", "beta", "omega"), analysis.run.L
    x = np.linspace(0, 1, 2001)
    left, right = alpha + omega * x, 1 - beta - omega * (1 - x)
    limit = np.where(left + right < 1, left, right)
    axes[0].plot(L * x, limit, "--", label=r"$L \to \infty$", **style.LINE)
    figures.density(axes[0], analysis)


def profile(axes: list[Axes], analysis: Analysis) -> None:
    figures.density(axes[0], analysis)


def ribosomes(axes: list[Axes], analysis: Analysis) -> None:
    figures.density(axes[0], analysis)
    figures.flow_histogram(axes[1], analysis)


def tracy_widom(axes: list[Axes], analysis: Analysis) -> None:
    figures.tracy_widom(axes[0], analysis)
    figures.tracy_widom(axes[1], analysis, log=True)


def second_class(axes: list[Axes], analysis: Analysis) -> None:
    """Its speed tends to be uniform on [-1, 1] (Ferrari and Kipnis, 1995)."""
    for t in analysis.run.lags:
        x = analysis.run.L // 2 + t * np.array([-1, -1, 1, 1])
        label = "uniform" * (t == analysis.run.lags[0])
        axes[1].plot(x, np.array([0, 1, 1, 0]) / (2 * t), "--", label=label, **style.LINE)
    for a, ax in enumerate(axes):
        figures.density(ax, analysis, a)


CHAINS: dict[str, tuple[Callable[..., None], int]] = {  # with the panels of each
    "open-tasep": (phases, 1),
    "langmuir": (langmuir, 1),
    "slow-bond": (profile, 1),
    "ribosomes": (ribosomes, 2),
    "step": (tracy_widom, 2),
    "flat": (tracy_widom, 2),
    "second-class": (second_class, 2),
}


def draw_chain(name: str, folder: Path) -> None:
    (draw, panels), analyses = CHAINS[name], []
    for settings in [[one] for one in PHASES.values()] if draw is phases else [[]]:
        simulate(name, path := folder / f"{'-'.join([name, *settings])}.h5", settings)
        analyses.append(analyse(load(path)))
        print(analyses[-1])
    figure, axes = figures.column(columns=panels)
    draw(axes, *analyses)
    figures.save(figure, DOCS / "figures" / f"{name}.png", dpi=DPI)
