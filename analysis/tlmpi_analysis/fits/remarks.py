"""What a reader should know of a fit before using it."""

from typing import Protocol

from tlmpi_analysis.fits.profile import OK


class Remarkable(Protocol):
    """Any fit or measure of a peak."""

    @property
    def status(self) -> str: ...
    @property
    def overlap(self) -> bool: ...
    @property
    def met(self) -> bool: ...


def remarks(*results: Remarkable) -> str:
    """Why these results need care. It is empty if they need none."""
    said = [result.status for result in results if result.status != OK]
    said += ["modes overlap" for result in results if result.overlap]
    said += ["modes have met round the ring" for result in results if result.met]
    return "; ".join(dict.fromkeys(said))
