import numpy as np
import pytest
from matplotlib.figure import Figure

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
    run = synthetic(diffusion=0.1, ratio=1.1, noise=1e-5, groups=8)
    lines = drawn(figures.momentum_collapse, analyse(run), 1)
    for lag in ("t = 1000", "t = 2000"):
        k, measured = lines[lag].get_data()
        assert measured == pytest.approx(np.interp(k, *lines[f"fit at {lag}"].get_data()), abs=1e-3)
