"""Offline analysis of tlmpi's results. It needs no MPI. docs/analysis.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tlmpi.plotting import import_matplotlib
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.comparison import compare
from tlmpi_analysis.fits.moments.second_moments import SecondMoment, measure_second_moment
from tlmpi_analysis.fits.moments.sum_rules import check_sum_rules
from tlmpi_analysis.fits.pipeline import analyse
from tlmpi_analysis.fits.profile import profiles
from tlmpi_analysis.fits.shape.l1 import fit_l1
from tlmpi_analysis.fits.shape.peaks import effective_exponent, measure_peak
from tlmpi_analysis.fits.spectrum.fourier import FourierSettings, fit_fourier
from tlmpi_analysis.fits.spectrum.memory import MemoryFit, fit_memory
from tlmpi_analysis.flow import Flow
from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.long_waves.spectrum import Spectrum
from tlmpi_analysis.run import Run, StructureFunction, load
from tlmpi_analysis.scaling.baik_rains import baik_rains
from tlmpi_analysis.scaling.kpz import prahofer_spohn
from tlmpi_analysis.scaling.levy import levy_density
from tlmpi_analysis.scaling.tracy_widom import tracy_widom_goe, tracy_widom_gue

if TYPE_CHECKING:
    from tlmpi_analysis import figures
    from tlmpi_analysis.report.page import write_report

__all__ = [
    "Estimate",
    "Flow",
    "FourierSettings",
    "MemoryFit",
    "Run",
    "SecondMoment",
    "Spectrum",
    "StructureFunction",
    "analyse",
    "baik_rains",
    "check_sum_rules",
    "compare",
    "effective_exponent",
    "figures",
    "fit_fourier",
    "fit_l1",
    "fit_memory",
    "jackknife_error",
    "levy_density",
    "load",
    "measure_peak",
    "measure_second_moment",
    "prahofer_spohn",
    "profiles",
    "tracy_widom_goe",
    "tracy_widom_gue",
    "write_report",
]


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


def __getattr__(name: str) -> Any:
    """The names that need matplotlib are imported when first used."""
    if name in ("figures", "write_report"):
        import_matplotlib()
    if name == "figures":
        return import_module("tlmpi_analysis.figures")
    if name == "write_report":
        return import_module("tlmpi_analysis.report.page").write_report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
