"""Every fit and check of one run, gathered for the command line and the report."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.errors import TlmpiError
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import A_S, C_PS, DIFFUSIVE, KPZ, LEVY, Mode
from tlmpi_analysis.fits.fourier import FourierFit, FourierSettings, fit_fourier_by_first_lag
from tlmpi_analysis.fits.l1 import L1Fit, fit_l1
from tlmpi_analysis.fits.peaks import Exponent, Peak, effective_exponent, measure_peak
from tlmpi_analysis.fits.profile import Profile, profiles_of
from tlmpi_analysis.fits.sum_rules import SumRule, light_cone, sum_rules_of, verdict
from tlmpi_analysis.run import Run, StructureFunction

A_H = 4 * math.gamma(1 / 3) * math.sin(math.pi / 3) * C_PS
# The paper quotes 1.6712 for van Beijeren's couplings W = 2 G, which is this over 2^(4/3).
A_H_VAN_BEIJEREN = A_H * 8 * 0.510523264188212 / (9 * C_PS)
_WIDE = 0.02


@dataclass(frozen=True)
class Amplitude:
    """The paper's a_s or a_h, which is `theory` times the ratio of a fit."""

    name: str
    theory: float
    van_beijeren: float = math.nan


@dataclass(frozen=True, eq=False)
class ModeAnalysis:
    """One mode over all lags. The fits leave out lag 0."""

    number: int
    prediction: Mode
    amplitude: Amplitude | None
    l1: tuple[L1Fit, ...]
    l1_free_asymmetry: tuple[L1Fit, ...]  # for Lévy modes
    fourier_by_first_lag: tuple[FourierFit, ...]  # for Lévy modes; the first is the fit asked for
    peaks: tuple[Peak, ...]
    exponents: tuple[Exponent, ...]

    @property
    def fourier(self) -> FourierFit | None:
        """The Fourier fit asked for, if the mode has one."""
        return next(iter(self.fourier_by_first_lag), None)


@dataclass(frozen=True, eq=False)
class LagAnalysis:
    """One lag's S in the basis of the modes, within the light cone."""

    lag: float
    completeness: float
    profiles: tuple[Profile, ...]
    x: IntArray
    value: Array  # [N, N, len(x)]
    error: Array
    off_diagonal: float  # the root of sum S[a, b]^2 off the diagonal, over that on it
    off_diagonal_noise: float  # what noise alone would give


@dataclass(frozen=True, eq=False)
class Analysis:
    """What `analyse` finds. If theory does not apply, `modes` is empty and `no_fits` says why."""

    run: Run
    theory: Theory | None
    no_fits: str
    lags: tuple[LagAnalysis, ...]
    modes: tuple[ModeAnalysis, ...]
    sum_rules: tuple[SumRule, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """The output of `fit --json`: plain Python values, with None in place of NaN."""
        run, (passed, sentence) = self.run, verdict(self.sum_rules)
        return _plain(
            {
                "name": run.name,
                "L": run.L,
                "P": run.P,
                "partial": run.partial,
                "lags": [one.lag for one in self.lags],
                "completeness": [one.completeness for one in self.lags],
                "meeting_time": run.meeting_time,
                "notes": self.notes,
                "warnings": self.warnings,
                "modes": [_mode_dict(mode) for mode in self.modes],
                "sum_rules": {"passed": passed, "verdict": sentence, "checks": self.sum_rules},
            }
        )


def analyse(
    run: Run,
    lags: Sequence[float] | None = None,
    zero: float | None = None,
    fourier: FourierSettings | None = None,
) -> Analysis:
    """Fit every mode at `lags`, by default all that have data. `zero` goes to `run.theory`."""
    chosen = sorted({run.grid(lag).lag for lag in (run.lags if lags is None else lags)})
    if not chosen:
        raise TlmpiError("there is no lag to analyse; give one, or let the run go on")
    theory, no_fits = None, ""
    try:
        run.theory()
    except TlmpiError as error:
        no_fits = str(error)
    else:
        theory = run.theory(zero)

    measured: list[LagAnalysis] = []
    rules: list[SumRule] = []
    for lag in chosen:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # run.notes has the same words
            s = run.structure_function(lag)
        profiles = profiles_of(run, s)
        measured.append(_lag_analysis(s, profiles))
        rules += sum_rules_of(run, s, profiles)

    notes = list(run.notes)
    cautions: list[str] = []
    modes: tuple[ModeAnalysis, ...] = ()
    if theory:
        notes += theory.notes
        cautions += theory.warnings
        later = [one.profiles for one in measured if one.lag > 0]
        modes = tuple(
            _mode_analysis(a, [profiles[a] for profiles in later], theory, fourier)
            for a in range(run.model.lanes)
        )
        notes += _short_ring(later, theory)
        if chosen[0] == 0:
            notes.append("At lag 0 a peak has no width, so that lag has sum rules but no fits.")
    passed, sentence = verdict(rules)
    if not passed:
        cautions.append(sentence)
    return Analysis(
        run, theory, no_fits, tuple(measured), modes, tuple(rules), tuple(notes), tuple(cautions)
    )


def _short_ring(lags: list[tuple[Profile, ...]], theory: Theory) -> list[str]:
    for one in chain(*lags):
        if one.spread > _WIDE * one.L and theory.modes[one.mode].kind != DIFFUSIVE:
            return [
                f"From lag {one.lag:.12g} on, a peak's spread is over {_WIDE:.0%} of the ring. "
                "Expect a finite-size error of about spread / L in its scale, which the stated "
                "errors omit; raise L to be rid of it."
            ]
    return []


def _lag_analysis(s: StructureFunction, profiles: tuple[Profile, ...]) -> LagAnalysis:
    x, cone = light_cone(s, profiles)
    kept = np.flatnonzero(cone)[np.argsort(x[cone])]
    value, error, on = s.value[..., kept], s.error[..., kept], np.eye(len(profiles), dtype=bool)
    size, noise = (np.linalg.norm(part[~on]) / np.linalg.norm(value[on]) for part in (value, error))
    return LagAnalysis(
        s.lag, s.completeness, profiles, x[kept], value, error, float(size), float(noise)
    )


def _mode_analysis(
    number: int, profiles: list[Profile], theory: Theory, fourier: FourierSettings | None
) -> ModeAnalysis:
    levy = theory.modes[number].kind == LEVY
    peaks = tuple(map(measure_peak, profiles))
    return ModeAnalysis(
        number,
        theory.modes[number],
        _amplitude(number, theory),
        tuple(fit_l1(one, theory) for one in profiles),
        tuple(fit_l1(one, theory, free_asymmetry=True) for one in profiles if levy),
        fit_fourier_by_first_lag(profiles, theory, fourier) if levy else (),
        peaks,
        tuple(effective_exponent(*pair) for pair in pairwise(peaks)),
    )


def _amplitude(number: int, theory: Theory) -> Amplitude | None:
    """a_s for a KPZ mode, and a_h for a Lévy mode between two mirror-image KPZ modes."""
    mode = theory.modes[number]
    if mode.kind == KPZ:
        return Amplitude("a_s", A_S)
    if mode.kind != LEVY or [theory.modes[b].kind for b in mode.drivers] != [KPZ, KPZ]:
        return None
    left, right = (
        [side * (theory.velocities[b] - mode.velocity), *abs(theory.G[[b, number], b, b])]
        for side, b in zip((-1, 1), mode.drivers, strict=True)
    )
    mirrored = np.allclose(left, right, rtol=1e-6, atol=0)
    return Amplitude("a_h", A_H, A_H_VAN_BEIJEREN) if mirrored else None


def _mode_dict(mode: ModeAnalysis) -> dict[str, Any]:
    prediction, factor = mode.prediction, mode.amplitude.theory if mode.amplitude else math.nan
    return {
        "velocity": prediction.velocity,
        "class": prediction.kind,
        "z": prediction.z,
        "scale": prediction.scale,
        "asymmetry": prediction.asymmetry,
        "amplitude": mode.amplitude,
        "l1": [
            _plain(fit) | {"a": factor * fit.ratio, "a_error": factor * fit.error}
            for fit in mode.l1
        ],
        "l1_free_asymmetry": mode.l1_free_asymmetry,
        "fourier": mode.fourier,
        "fourier_by_first_lag": mode.fourier_by_first_lag,
        "peaks": mode.peaks,
        "exponents": mode.exponents,
    }


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value) if field.repr}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
