"""What makes a figure fit for a paper, for few lags and for many, on our Axes and on a user's."""

import io
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from tlmpi import TlmpiError
from tlmpi_analysis import analyse, figures
from tlmpi_analysis.figures import sheet, style

DRAWINGS = [
    (figures.modes,),
    (figures.amplitudes,),
    (figures.sum_rules,),
    (figures.collapse, 1),
    (figures.momentum_collapse, 1),
]


@pytest.fixture(scope="module")
def many_lags(synthetic):
    return synthetic(lags=np.geomspace(573.61534, 2000, 7), groups=8)


@pytest.fixture(scope="module", params=["few", "many"])
def analysis(request, many_lags):
    return analyse(many_lags, many_lags.lags[::3] if request.param == "few" else None)


def lettering(figure):
    """The boxes of all text that shows. Ticks beyond an axis's limits have labels that do not."""
    hidden = set()
    for ax in [*figure.axes, *figure.axes[0].child_axes]:
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            for tick in axis.majorTicks + axis.minorTicks:
                if not (axis.get_visible() and low <= tick.get_loc() <= high):
                    hidden |= {tick.label1, tick.label2}
    texts = {text for text in figure.findobj(Text) if text.get_visible() and text.get_text()}
    return {text: text.get_window_extent() for text in texts - hidden}


@pytest.mark.parametrize("drawing", DRAWINGS, ids=lambda drawing: drawing[0].__name__)
def test_at_column_width_no_label_meets_another_or_hides_data(analysis, drawing):
    if len(analysis.lags) > style.MOST_NAMED_LAGS:
        figure, (ax,) = figures.column()
    else:
        figure = Figure(figsize=(sheet.COLUMN, 2.6), layout="constrained")
        ax = figure.add_subplot()
    drawing[0](ax, analysis, *drawing[1:])
    figure.draw_without_rendering()
    boxes = lettering(figure)
    assert not [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])]
    assert all(figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes.values())
    assert ax.bbox.width > 0.65 * figure.bbox.width
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.count_contains(legend.corners()) == 4
    for line in ax.lines:
        assert not legend.count_contains(line.get_transform().transform(line.get_xydata()))


def test_many_lags_get_a_colour_bar_and_few_are_named_as_the_run_takes_them(analysis):
    figure, (ax,) = figures.column()
    figures.collapse(ax, analysis, 0)
    named = [text for text in ax.get_legend_handles_labels()[1] if text.startswith("t = ")]
    if len(analysis.lags) > style.MOST_NAMED_LAGS:
        assert not named and figure.axes[1].get_ylabel() == "lag $t$"
    else:
        assert named[0] == "t = 573.615" and len(figure.axes) == 1
        asked = [analysis.run.grid(float(text[4:])).lag for text in named]
        assert asked == [one.lag for one in analysis.lags]


def test_modes_differ_in_colour_where_the_axis_gives_the_lag(analysis):
    ax = Figure().add_subplot()
    figures.ratios(ax, analysis)
    handles, labels = ax.get_legend_handles_labels()
    assert labels == ["left sound, KPZ", "heat, 5/3 Lévy", "right sound, KPZ", "theory"]
    assert len({handle.get_color() for handle in handles}) == 4


def test_overview_gives_narrow_peaks_far_apart_a_visible_width(synthetic):
    ax = Figure().add_subplot()
    figures.modes(ax, analyse(synthetic(L=16000, lags=[300, 12000], groups=8)))
    for line in ax.lines[-3:]:
        x, S = line.get_data()
        assert np.ptp(x[S.max() / 2 < S]) > 0.05 * np.ptp(ax.get_xlim())


def test_files_have_no_type_3_fonts():
    figure, (ax,) = figures.column()
    ax.set_xlabel(r"Lévy $\lambda t$")
    figures.save(figure, pdf := io.BytesIO(), format="pdf")
    assert b"/Type3" not in pdf.getvalue() and b"/FontFile2" in pdf.getvalue()


def test_wrong_arguments_are_refused_by_name(analysis):
    ax = Figure().add_subplot()
    for words, arguments in [
        ("ax is a Figure", (ax.figure, analysis, 0)),
        ("analysis is a Run", (ax, analysis.run, 0)),
        ("mode 'heat'", (ax, analysis, "heat")),
        ("mode 3", (ax, analysis, 3)),
        ("z = 0 ", (ax, analysis, 0, 0)),
    ]:
        with pytest.raises(TlmpiError, match=words):
            figures.collapse(*arguments)
    with pytest.raises(TlmpiError, match="did not measure"):
        figures.current_histogram(ax, analysis, 0)
