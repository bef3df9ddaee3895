"""Figures of an analysis. Each function draws on the matplotlib Axes that it is given.

Colour tells the lags apart, or the modes where the x axis gives the lag. Hollow points carry a
remark in the tables: the modes overlap or have met, or the fit is in doubt. Error bars and bands
are one standard error. `column` makes Axes of a journal's size, and `save` writes them,
as an image or as the CSV of their `rows`.
"""

from tlmpi_analysis.figures.at_sites import (
    density,
    density_early_and_late,
    flow_histogram,
    mean_current,
    observable,
    tracy_widom,
)
from tlmpi_analysis.figures.between_species import early_and_late, species
from tlmpi_analysis.figures.collapses import collapse
from tlmpi_analysis.figures.currents import (
    current_histogram,
    current_kurtosis,
    current_skewness,
    current_variance,
)
from tlmpi_analysis.figures.data import rows
from tlmpi_analysis.figures.momentum import diffusive_fit, first_lag, momentum_collapse
from tlmpi_analysis.figures.overview import modes, off_diagonal_size, off_diagonal_terms, sum_rules
from tlmpi_analysis.figures.scans import (
    scan_current,
    scan_density,
    scan_exponents,
    scan_map,
    scan_observable,
    scan_ratios,
    scan_scale,
)
from tlmpi_analysis.figures.several import (
    joint_collapse,
    joint_density,
    joint_memory,
    joint_scales,
    joint_species,
    joint_widths,
)
from tlmpi_analysis.figures.sheet import column, save
from tlmpi_analysis.figures.trends import (
    amplitudes,
    asymmetries,
    convergence,
    distances,
    exponents,
    green_kubo,
    heights,
    memory,
    ratios,
    scales,
    skewness,
)

__all__ = [
    "amplitudes",
    "asymmetries",
    "collapse",
    "column",
    "convergence",
    "current_histogram",
    "current_kurtosis",
    "current_skewness",
    "current_variance",
    "density",
    "density_early_and_late",
    "diffusive_fit",
    "distances",
    "early_and_late",
    "exponents",
    "first_lag",
    "flow_histogram",
    "green_kubo",
    "heights",
    "joint_collapse",
    "joint_density",
    "joint_memory",
    "joint_scales",
    "joint_species",
    "joint_widths",
    "mean_current",
    "memory",
    "modes",
    "momentum_collapse",
    "observable",
    "off_diagonal_size",
    "off_diagonal_terms",
    "ratios",
    "rows",
    "save",
    "scales",
    "scan_current",
    "scan_density",
    "scan_exponents",
    "scan_map",
    "scan_observable",
    "scan_ratios",
    "scan_scale",
    "skewness",
    "species",
    "sum_rules",
    "tracy_widom",
]
