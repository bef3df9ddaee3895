"""The data against what is known exactly."""

from matplotlib.axes import Axes

from tlmpi_analysis.figures import style
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.moments.sum_rules import MASS, MOMENT, TESTED

_MOST_TICKS = 5


@style.checked
def sum_rules(ax: Axes, analysis: Analysis) -> None:
    """How far each S[a][b] is from its exact mass and first moment, in standard errors."""
    places = {one.lag: place for place, one in enumerate(analysis.lags)}
    for number, name in enumerate([MASS, MOMENT]):
        rules = [rule for rule in analysis.sum_rules if (rule.rule, rule.status) == (name, TESTED)]
        if rules:
            x = [places[rule.lag] + 0.3 * number - 0.15 for rule in rules]
            y, ink = [rule.deviation for rule in rules], style.colour(number)
            ax.plot(x, y, "o^"[number], color=ink, markersize=2.5, markeredgewidth=0, label=name)
    ax.axhspan(-2, 2, color="0.92", zorder=0)
    named = list(places)[:: -(-len(places) // _MOST_TICKS)]
    ax.set_xticks([places[lag] for lag in named], [style.lag_text(lag) for lag in named])
    ax.set_xlabel("lag $t$")
    style.finish(ax, "deviation / standard error")
