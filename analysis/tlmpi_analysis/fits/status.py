"""What a reader should know of a fit before using it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, TypeVar

Fit = TypeVar("Fit", bound=Any)  # a fit or a measure: it has a `status`, `overlap` and `met`


class Outcome(StrEnum):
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

    def because(self, reason: str) -> str:
        """A fit's status. It is a plain string, which users can store anywhere."""
        return f"{self}: {reason}"

    @classmethod
    def of(cls, status: str) -> "Outcome":
        return cls(status.partition(":")[0])


OK, NOISY = Outcome.OK.value, Outcome.NOISY.because("the error is only a rough guide")


@dataclass(frozen=True)
class AtLag:
    """What the results of one mode at one lag begin with. In the rest, NaN stands for no value."""

    lag: float
    status: str
    overlap: bool = False  # with another mode
    met: bool = False  # the outermost modes have met round the ring


def marked(fit: Fit, outcome: Outcome, reason: str) -> Fit:
    return replace(fit, status=outcome.because(reason))


def clear(fits: Iterable[Fit]) -> list[Fit]:
    """Those whose peak neither overlaps another, nor has met one round the ring."""
    return [fit for fit in fits if not (fit.met or fit.overlap)]


def remarks(*fits: Any) -> str:
    """Why these fits need care. It is empty if they need none."""
    said = [fit.status for fit in fits if fit.status != OK]
    said += ["modes overlap" for fit in fits if fit.overlap]
    said += ["modes have met round the ring" for fit in fits if fit.met]
    return "; ".join(dict.fromkeys(said))
