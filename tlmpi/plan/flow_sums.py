"""Which sums a lag keeps of its flows. Nothing need be known of their size or spread beforehand.

*Powers* are exact: each sample's first four are cut into digits, and each digit has its own sum.

*Histograms* have BINS bins and wrap round, so they hold any distribution that is no wider. Each has
bins 2^COARSER times as wide as the one before, and the last has room for all that can happen. So it
shows where the flows lie, and which is the finest that they fit.
"""

from tlmpi.errors import TlmpiError
from tlmpi.seams import Dynamics

POWERS, DIGITS, DIGIT_BITS = 4, 5, 25
BINS, COARSER = 256, 3
LARGEST = 2**31  # whose fourth power has DIGITS digits


def reach(dynamics: Dynamics, lag: float) -> float:
    """No flow is this large, short of a Poisson number whose chance is below 10^-100."""
    return 2 * dynamics.fastest_flow * lag + 500 * dynamics.fastest_flow / dynamics.single.rate


def histograms(dynamics: Dynamics, lag: float) -> int:
    """How many a lag has."""
    if (largest := reach(dynamics, lag)) >= LARGEST:
        raise TlmpiError(
            f"the flow within lag {lag:g} could reach {largest:.2g} particles, and the limit is "
            f"{LARGEST:.2g}; give a shorter lag, with more origins after a warm_up"
        )
    return next(count for count in range(1, 20) if largest < room(count))


def room(histograms: int) -> int:
    """The last of so many holds the flows from -room to room - 1."""
    return BINS // 2 << COARSER * (histograms - 1)
