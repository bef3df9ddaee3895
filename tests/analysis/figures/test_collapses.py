from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from helpers import plan_for, run_of
from tlmpi import Model
from tlmpi_analysis import analyse, figures


def drawn(figure, *arguments):
    """The lines of a figure, by their labels."""
    ax = Figure().add_subplot()
    figure(ax, *arguments)
    return {line.get_label().lstrip("_"): line for line in ax.lines}


def test_collapse_puts_data_on_one_curve_in_a_colour_for_each_lag(synthetic):
    run = synthetic("tasep", lags=100 * np.arange(1, 15), resolution=1, noise=1e-6, groups=8)
    lines = drawn(figures.collapse, analyse(run), 0)
    data = [line for label, line in lines.items() if label.startswith("t =")]
    assert len({line.get_color() for line in data}) == 14 == len(lines) - 2
    for measured in data:
        expected = np.interp(measured.get_xdata(), *lines["theory"].get_data())
        assert measured.get_ydata() == pytest.approx(expected, abs=5e-4)
    alone = drawn(figures.collapse, analyse(run, [700]), 0)
    assert alone["t = 700"].get_color() == data[6].get_color()


def test_modified_kpz_has_a_collapse_without_a_curve(synthetic):
    lines = drawn(figures.collapse, analyse(synthetic("modified KPZ")), 1)
    assert list(lines) == ["t = 1000", "t = 2000"]


def test_fitted_curves_of_the_momentum_collapse_pass_through_their_lags(synthetic):
    run = synthetic(diffusion=0.1, ratio=1.1, noise=1e-5, groups=8, lags=[1000, 2000])
    lines = drawn(figures.momentum_collapse, analysis := analyse(run), 1)
    fitted = [label.removeprefix("fit at ") for label in lines if label.startswith("fit")]
    assert fitted[0] == f"t = {analysis.verdicts[1].lag:g}"
    for lag in fitted:
        k, measured = lines[lag].get_data()
        assert measured == pytest.approx(np.interp(k, *lines[f"fit at {lag}"].get_data()), abs=1e-3)


def test_block_of_two_symmetric_lanes_collapses_on_its_gaussian():
    model = Model([0.5, 0.5], right=[1, 1], left=[1, 1])
    analysis = analyse(run_of(plan_for(model, L=2048, P=256, M=8, tau=50, lags=[50, 200])))
    lines = drawn(figures.collapse, analysis, 1, 2)
    assert list(lines) == ["t = 50", "t = 200", "$z$ = 2, chosen"]
    for lag in analysis.lags:
        y, S = lines[f"t = {lag.lag:g}"].get_data()
        error = lag.profiles[0].error.max() * lag.lag**0.5
        assert np.all(abs(S - np.exp(-(y**2) / 4) / np.sqrt(4 * np.pi)) < 4 * error)
    measured = f"$z$ = {analysis.modes[0].collapse_z:.3g}, measured"
    assert measured in drawn(figures.collapse, analysis, 0)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("diffusion", [0.1, -0.01])
def test_collapse_draws_the_quoted_fit_which_passes_where_the_l1_fit_misses(
    synthetic, diffusion, log
):
    run = synthetic(L=20000, lags=[2000, 8000], diffusion=max(diffusion, 0), noise=1e-6, groups=8)
    analysis = analyse(run)
    if diffusion < 0:  # the curve must stay a peak
        fits = tuple(
            replace(x, diffusion=diffusion) for x in analysis.modes[1].fourier_by_first_lag
        )
        heat = replace(analysis.modes[1], fourier_by_first_lag=fits)
        analysis = replace(analysis, modes=(analysis.modes[0], heat, analysis.modes[2]))
    lines = drawn(figures.collapse, analysis, 1, None, log)
    (y, S), fit = lines["t = 8000"].get_data(), lines["Fourier fit,\nt = 8000"].get_data()
    assert np.interp(y, *fit) == pytest.approx(S, rel=0.03 if diffusion > 0 else 0.1, abs=1e-6)
    assert (abs(y).max() > 12) == log and lines["theory"].axes.get_yscale() == ("linear", "log")[
        log
    ]
    if diffusion > 0:
        assert analysis.modes[1].l1[-1].ratio > 1.3


def test_tails_end_where_noise_begins(synthetic):
    ax = Figure().add_subplot()
    figures.collapse(ax, analyse(synthetic(noise=0.02)), 1, log=True)
    points = [row for row in figures.rows(ax) if row["kind"] == "points"]
    assert len(points) > 20 and all(row["y"] > 2 * row["y_error"] for row in points)
