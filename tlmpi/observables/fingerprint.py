"""Whether two runs measure the same observable, judged by its answers on trial configurations."""

import hashlib
import numbers
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tlmpi.observables.base import Observable
from tlmpi.observables.trials import trial_pairs
from tlmpi.plan.experiment import Experiment
from tlmpi.seams import System

COMMON_LAG = 1.0  # at which every observable is tried, so that runs with no lag in common compare
_OF_ANSWERS = "answers-"
_OF_SOURCE = re.compile("[0-9a-f]{16}")  # what format 3 stores, unless the class sets its own

OFF_ROUND = 1.1037  # a factor that keeps round numbers away from the borders between two answers
_DIGITS = 20  # binary ones, of a real answer

CHANGED, UNKNOWN = "changed", "unknown"


class Answers(NamedTuple):
    """Hashes of all that the two methods returned at one lag."""

    remembered: str
    measured: str


def answers_of(copies: Mapping[float, Observable], system: System) -> dict[float, Answers]:
    """`copies` is the observable as it is set up for each lag.

    A trial may be far from anything that the run will meet. So it is no fault if the observable
    fails on one: that is its answer there.
    """
    hashes = {lag: (hashlib.sha256(), hashlib.sha256(_step(one))) for lag, one in copies.items()}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for earlier, later in trial_pairs(system):
            for lag, observable in copies.items():
                for hashed, answer in zip(
                    hashes[lag], _ask(observable, earlier, later), strict=True
                ):
                    hashed.update(answer)
    return {lag: Answers(*(one.hexdigest()[:16] for one in both)) for lag, both in hashes.items()}


def fingerprint_of(answers: Mapping[float, Answers]) -> str:
    return _OF_ANSWERS + answers[COMMON_LAG].measured


def compared(old: Experiment, new: Experiment) -> Iterator[tuple[str, str]]:
    """(name, CHANGED or UNKNOWN) for each observable of both that is not seen to be the same."""
    before = {(name, grid.lag): seen for grid in old.grids for name, seen in grid.answers}
    other = {
        name
        for grid in new.grids
        for name, seen in grid.answers
        if before.get((name, grid.lag), seen) != seen
    }
    now = dict(new.observables)
    for name, then in old.observables:
        both = then, now.get(name, then)
        if _superseded(*both) or _superseded(*both[::-1]):
            yield name, UNKNOWN
        elif both[0] != both[1] or name in other:
            yield name, CHANGED


def with_answers(old: Experiment, new: Experiment) -> Experiment:
    """`old`, with the answers of `new` in place of fingerprints of source code.

    So an observable of an old run is taken on trust only once.
    """
    now = dict(new.observables)
    names = {name for name, then in old.observables if _superseded(then, now.get(name, then))}
    if not names:
        return old
    given = {grid.lag: [one for one in grid.answers if one[0] in names] for grid in new.grids}
    grids = (replace(grid, answers=(*grid.answers, *given.get(grid.lag, ()))) for grid in old.grids)
    marks = tuple((name, now[name] if name in names else then) for name, then in old.observables)
    return replace(old, grids=tuple(grids), observables=marks)


def _superseded(fingerprint: str, other: str) -> bool:
    return bool(_OF_SOURCE.fullmatch(fingerprint)) and other.startswith(_OF_ANSWERS)


def unchecked_note(name: str) -> str:
    return (
        f"observable {name} has a fingerprint of its source code, from tlmpi 0.3, which cannot be "
        "compared with one of its answers; it is taken to measure the same"
    )


def _ask(observable: Observable, earlier: np.ndarray, later: np.ndarray) -> tuple[bytes, ...]:
    """What the two methods return. A failure on one configuration does not hide the others."""
    try:
        origin = np.array(observable.remember(earlier.astype(observable.dtype)))
        remembered = _spelled(origin, len(earlier))
        samples = observable.measure(later.astype(observable.dtype), origin)
        return remembered, _spelled(samples, len(later))
    except MemoryError:
        raise
    except (Exception, SystemExit):
        if len(later) == 1:
            return b"none", b"none"
    alone = (_ask(observable, *pair) for pair in zip(earlier[:, None], later[:, None], strict=True))
    return tuple(map(b"".join, zip(*alone, strict=True)))


def _spelled(answer: Any, configurations: int) -> bytes:
    """Each configuration's shape and values, whatever the type of its integers."""
    array = np.asarray(answer)
    array = _coarse(array) if array.dtype.kind == "f" else array.astype("<i8", casting="same_kind")
    shapes = np.tile(np.array(array.shape[1:], "<i8"), (configurations, 1))
    return np.hstack([shapes, array.reshape(configurations, -1)]).tobytes()


def _coarse(reals: np.ndarray) -> np.ndarray:
    """Each entry's size and first digits. The last ones differ between machines."""
    values = OFF_ROUND * np.where(np.isfinite(reals), reals, 0).astype(float)
    sizes = abs(values).max(axis=0)
    exponents = np.frexp(np.maximum(sizes, sizes.max(initial=0) / 2**_DIGITS))[1]
    return (np.rint(np.ldexp(values, _DIGITS - exponents)) + exponents * 4.0**_DIGITS).astype("<i8")


def _step(observable: Observable) -> bytes:
    step = observable.rounding_step
    return str(float(step)).encode() if isinstance(step, numbers.Real) else b""
