"""Theory between the points of a scan, from the models that lie between theirs."""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from tlmpi.config.model_table import read_model
from tlmpi.errors import TlmpiError
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.rules.model import Rules
from tlmpi.seams import AnyModel, theory
from tlmpi_analysis.cores import results_of
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.parameters import model_table

STEPS, STEPS_IN_A_GRID = 48, 24  # along a whole curve
_LANE_SECONDS, _RULE_SECONDS = 0.003, 0.15  # about what one theory takes

Line = list[tuple[float, Analysis]]  # runs, with their values of the parameter
Curve = list[tuple[float, Theory | None]]


def theories_along(lines: Sequence[Line]) -> list[Curve]:
    """Every number of the config moves evenly from each run's to the next's.

    That is exact where only the scanned parameter moves, through whatever formulas it enters.
    """
    steps, zero = STEPS if len(lines) == 1 else STEPS_IN_A_GRID, lines[0][0][1].zero
    paths = [list(_models_along(line, steps)) for line in lines]
    models = list(dict.fromkeys(model for path in paths for _, model in path))
    seconds = [_RULE_SECONDS if isinstance(model, Rules) else _LANE_SECONDS for model in models]
    found = results_of([partial(_theory, model, zero) for model in models], seconds, "theory")
    theories = dict(zip(models, found, strict=True))
    return [[(x, theories[model]) for x, model in path] for path in paths]


def is_logarithmic(values: Sequence[float]) -> bool:
    return max(values) > 30 * min(values) > 0


def _models_along(line: Line, steps: int) -> Iterator[tuple[float, AnyModel | None]]:
    runs = {x: analysis.run for x, analysis in line}
    values = sorted(runs) if any(analysis.theory for _, analysis in line) else []
    place = math.log if values and is_logarithmic(values) else float
    for low, high in pairwise(values):
        count = math.ceil(
            steps * (place(high) - place(low)) / (place(values[-1]) - place(values[0]))
        )
        tables = model_table(runs[low]), model_table(runs[high])
        for share in np.linspace(0, 1, count + 1).tolist():
            model = None
            with suppress(TlmpiError):
                model = read_model(_mixed(*tables, share))
                if isinstance(model, Rules):
                    model = model.at_length(round(_mixed(runs[low].L, runs[high].L, share)))
            yield _mixed(low, high, share), model


def _theory(model: AnyModel | None, zero: float | None) -> Theory | None:
    with suppress(TlmpiError):
        return theory(model, zero=zero, degenerate=True) if model else None
    return None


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
