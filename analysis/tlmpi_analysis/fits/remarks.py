"""What a reader should know of a fit before using it."""

from tlmpi_analysis.fits.fourier import FourierFit
from tlmpi_analysis.fits.l1 import L1Fit
from tlmpi_analysis.fits.peaks import Exponent, Peak
from tlmpi_analysis.fits.profile import OK


def remarks(*results: L1Fit | FourierFit | Peak | Exponent) -> str:
    """Why these results need care. It is empty if they need none."""
    said = [result.status for result in results if result.status != OK]
    said += ["modes overlap" for result in results if result.overlap]
    said += ["modes have met round the ring" for result in results if result.met]
    return "; ".join(dict.fromkeys(said))
