"""What a reader should know of a fit before using it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Self, TypeVar

Fit = TypeVar("Fit", bound=Any)  # a fit or a measure: it has a `status`, `overlap` and `met`


class Word(StrEnum):
    """One of a few fixed words, which equals, prints and serialises as the plain string."""

    def __repr__(self) -> str:
        return repr(self.value)


class Outcome(Word):
    OK = "ok"
    NO_FIT = "no fit"
    NO_VALUE = "no value"
    NO_CURRENT = "no current has been seen"
    FAILED = "failed"
    AT_A_BOUND = "at a bound"
    UNRESOLVED = "unresolved"
    NOISY = "noisy"
    DOUBTFUL = "doubtful"
    SHORT_RING = "short ring"
    BASIS_DEPENDENT = "depends on the basis"


class Status(str):
    """The text "outcome: reason". Code decides by the `outcome`; the reason is for the reader."""

    outcome: Outcome

    def __new__(cls, outcome: Outcome, reason: str = "") -> Self:
        status = super().__new__(cls, f"{outcome}: {reason}" if reason else outcome)
        status.outcome = outcome
        return status


OK, NOISY = Status(Outcome.OK), Status(Outcome.NOISY, "the error is only a rough guide")


@dataclass(frozen=True)
class AtLag:
    """What the results of one mode at one lag begin with. In the rest, NaN stands for no value."""

    lag: float
    status: Status
    overlap: bool = False  # with another mode
    met: bool = False  # the outermost modes have met round the ring


def marked(fit: Fit, outcome: Outcome, reason: str) -> Fit:
    return replace(fit, status=Status(outcome, reason))


def clear(fits: Iterable[Fit]) -> list[Fit]:
    """Those whose peak neither overlaps another, nor has met one round the ring."""
    return [fit for fit in fits if not (fit.met or fit.overlap)]


def remarks(*fits: Any) -> str:
    """Why these fits need care. It is empty if they need none."""
    said = [fit.status for fit in fits if fit.status != OK]
    said += ["modes overlap" for fit in fits if fit.overlap]
    said += ["modes have met round the ring" for fit in fits if fit.met]
    return "; ".join(dict.fromkeys(said))
