"""Theory between the points of a scan, from the models that lie between theirs."""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from tlmpi.config.model_table import read_model
from tlmpi.errors import TlmpiError
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.rules.model import Rules
from tlmpi.seams import theory
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.parameters import model_table

STEPS = 60  # along a whole curve

Curve = list[tuple[float, Theory | None]]


def theories_along(values: Sequence[float], analyses: Sequence[Analysis]) -> Curve:
    """Every number of the config moves evenly from each run's to the next's.

    That is exact where only the scanned parameter moves, through whatever formulas it enters.
    """
    points = sorted(dict(zip(values, analyses, strict=True)).items())
    if not any(analysis.theory for _, analysis in points):
        return []
    return [found for pair in pairwise(points) for found in _between(*pair, _steps(pair, values))]


def is_logarithmic(values: Sequence[float]) -> bool:
    return max(values) > 30 * min(values) > 0


def _steps(pair: tuple[tuple[float, Analysis], ...], values: Sequence[float]) -> int:
    place = math.log if is_logarithmic(values) else float
    share = (place(pair[1][0]) - place(pair[0][0])) / (place(max(values)) - place(min(values)))
    return math.ceil(STEPS * share)


def _between(
    first: tuple[float, Analysis], last: tuple[float, Analysis], steps: int
) -> Iterator[tuple[float, Theory | None]]:
    (low, one), (high, other) = first, last
    tables = model_table(one.run), model_table(other.run)
    for share in np.linspace(0, 1, steps + 1).tolist():
        try:
            model = read_model(_mixed(*tables, share))
            if isinstance(model, Rules):
                model = model.at_length(round(_mixed(one.run.L, other.run.L, share)))
            found: Theory | None = theory(model, zero=one.zero, degenerate=True)
        except TlmpiError:
            found = None
        yield _mixed(low, high, share), found


def _mixed(first: Any, last: Any, share: float) -> Any:
    if isinstance(first, Mapping) and isinstance(last, Mapping) and first.keys() == last.keys():
        return {key: _mixed(first[key], last[key], share) for key in first}
    if all(isinstance(x, list | tuple) for x in (first, last)) and len(first) == len(last):
        return [_mixed(*pair, share) for pair in zip(first, last, strict=True)]
    if first == last:
        return first
    if isinstance(first, numbers.Real) and isinstance(last, numbers.Real):
        return (1 - share) * float(first) + share * float(last)
    raise TlmpiError("these models are not written alike")
