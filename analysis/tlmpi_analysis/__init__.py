"""Offline analysis of tlmpi's results. It needs no MPI. docs/python.md lists what is public."""

from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.kpz import prahofer_spohn
from tlmpi_analysis.levy import levy_density
from tlmpi_analysis.run import Run, StructureFunction, load

__all__ = ["Run", "StructureFunction", "jackknife_error", "levy_density", "load", "prahofer_spohn"]
