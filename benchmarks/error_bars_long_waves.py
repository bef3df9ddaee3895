"""Stated errors over the scatter between seeds, for the long waves: docs/errors.md.

A ratio is the root mean square of the stated errors over that of the scatter, pooled over the
modes, and for the spectrum over its lowest momenta. With n seeds one mode's ratio is good to
1 / sqrt(2 n). The gain is the variance of the Fourier fit's scale without the equal-time sums,
over that with them, for each mode.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from repeats import Case, pooled, print_rows
from tlmpi_analysis import (
    FourierSettings,
    Run,
    fit_fourier,
    fit_memory,
    measure_second_moment,
    profiles,
)
from tlmpi_analysis.fits.spectrum.fourier import measured_spectrum
from tlmpi_analysis.jackknife import jackknife_error

# Where parts of a batch are the groups, most first lags are about the shortest that allow it.
CASES = [  # (the row's name, the preset, its settings)
    ("ssep", "ssep", "L=2048 P=512 M=2 tau=400 lags=[800]"),
    ("ssep, 12 origins", "ssep", "L=2048 P=512 M=12 tau=400 lags=[800]"),
    ("ssep", "ssep", "L=1000 P=64 M=4 tau=50 lags=[100]"),
    ("ssep", "ssep", "L=500 P=128 M=2 tau=16 lags=[2,16]"),
    ("tasep", "tasep", "L=4000 P=512 M=2 tau=1000 lags=[1000,4000]"),
    ("tasep at density 0.05", "tasep", "L=4000 P=256 M=1 lags=[2000] densities=[0.05]"),
    ("tasep", "tasep", "L=4096 P=512 M=1 lags=[7200]"),
    ("example1", "example1", "L=2000 P=512 M=2 tau=128 lags=[256]"),
    ("example1", "example1", "L=4000 P=512 M=2 tau=1000 lags=[1000,2000]"),
    ("example1", "example1", "L=8192 P=512 M=1 lags=[7000]"),
    ("kpz-levy", "kpz-levy", "L=4096 P=512 M=1 lags=[4000]"),
    ("example1, free numbers", "demo", "L=4000 P=512 M=2 tau=1000 lags=[1000]"),
]
COLUMNS = ("spectrum, real", "imaginary", "second moment", "A", "Fourier scale")
LOWEST = 6  # momenta of the spectrum


def measures(run: Run, lag: float) -> Iterator[tuple[str, float, float]]:
    """(column, value, error) of every quantity at this lag."""
    theory = run.theory()
    for profile in profiles(run, lag):
        rows = measured_spectrum(profile, np.inf)[1][:, :LOWEST]
        for column, part in zip(COLUMNS, (rows.real, rows.imag), strict=False):
            errors = jackknife_error(part[0], part[1:], profile.weights)
            yield from ((column, *pair) for pair in zip(part[0], errors, strict=True))
        moment, memory = measure_second_moment(profile), fit_memory(profile, theory)
        yield "second moment", moment.value, moment.error
        yield "A", memory.ratio, memory.error
        for column, long_waves in (("Fourier scale", True), ("plain", False)):
            fit = fit_fourier([profile], theory, FourierSettings(long_waves=long_waves))
            yield column, fit.scale, fit.scale_error


def ratios(runs: Iterable[Run]) -> dict[float, list[float | str]]:
    """For each lag, stated error over scatter in each of COLUMNS, and then the gains."""
    found, seeds = defaultdict[tuple[float, str], list[tuple[float, float]]](list), 0
    for run in runs:
        seeds += 1
        for lag in run.lags:
            for column, value, error in measures(run, lag):
                found[lag, column].append((value, error))
    both = {key: np.reshape(pairs, (seeds, -1, 2)).swapaxes(1, 2) for key, pairs in found.items()}

    def gains(lag: float) -> str:
        plain, new = (both[lag, key][:, 0].var(axis=0) for key in ("plain", "Fourier scale"))
        return ", ".join(f"{gain:.1f}" for gain in plain / new if np.isfinite(gain))

    return {lag: [*(pooled(both[lag, key]) for key in COLUMNS), gains(lag)] for lag in run.lags}


def print_table(seeds: int, cases: Sequence[Case] = CASES) -> None:
    print_rows([*COLUMNS, "gain"], cases, seeds, ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=150)
    parser.add_argument("--cases", type=int, nargs="+", default=range(len(CASES)))
    arguments = parser.parse_args()
    print_table(arguments.seeds, [CASES[number] for number in arguments.cases])


if __name__ == "__main__":
    main()
