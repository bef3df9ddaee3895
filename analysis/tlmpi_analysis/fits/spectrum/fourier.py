"""The fit of a mode's scale in Fourier space, over several lags. In the frame that moves with v,

    Lévy:       S(p, t) = exp(-E t |p|^z (1 + i asymmetry tan(pi z / 2) sgn p) - D t p^2)
    KPZ:        S(p, t) = the transform of f_PS at p (lambda t)^(2/3)
    diffusive:  S(p, t) = exp(-D t (2 - 2 cos p)), which is exp(-D t p^2) on a lattice

The momenta and weights do not depend on the noise: where the formula misfits, weights from
measured errors would add a scatter that no replica shows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tlmpi.arrays import Array, usual_numerics
from tlmpi.config.lags import ROUNDING
from tlmpi.errors import TlmpiError
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import DIFFUSIVE, KPZ, LEVY, Mode
from tlmpi_analysis import arguments
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.profile import Profile, has_shape, mode_of
from tlmpi_analysis.fits.spectrum.fourier_solver import Curve, Metric, Solver
from tlmpi_analysis.fits.status import NOISY, OK, Outcome, clear, marked
from tlmpi_analysis.jackknife import jackknife_error, joint_weights
from tlmpi_analysis.long_waves.spectrum import mode_spectrum
from tlmpi_analysis.scaling.binned import Shape
from tlmpi_analysis.scaling.levy import ComplexArray, levy_exponent

WEIGHTS = ("samples", "equal")
HIGHEST = 5.0  # over the spread: the default end of the momenta, where S(p) is below 0.2%
_FEWEST_MOMENTA = 4
_FEW_LAGS = 12  # whose fits each start afresh, and so have the very bits of `fit_fourier`


@dataclass(frozen=True)
class FourierSettings:
    """Ranges and weights. None asks for the default.

    first_lag, last_lag: by default, all lags at which the mode is clear of the others.
    p_min, p_max: bounds on p t^(1/z). By default p starts at one wavelength in the distance to the
        nearest driving mode, where the Lévy tail ends, and goes on until S(p) has died out. For a
        KPZ or diffusive mode, the nearest other mode sets the start.
    weights: "samples" is the inverse variance to expect of independent samples, and favours short
        lags. With "equal", each lag has the same weight per unit of p t^(1/z).
    long_waves: use the spectrum of `run.spectrum`, if the file has its sums, with each momentum
        weighted by the noise to expect there. False takes the transform of the peak itself, with
        the same weight for all momenta.
    diffusion: whether the formula has the factor exp(-D t p^2). By default a Lévy mode's has, and
        a KPZ mode's has not: one lag can hardly tell that D from lambda.
    """

    first_lag: float | None = None
    last_lag: float | None = None
    p_min: float | None = None
    p_max: float | None = None
    weights: str = WEIGHTS[0]
    long_waves: bool = True
    diffusion: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.weights, str) or self.weights not in WEIGHTS:
            raise TlmpiError(f'weights = {self.weights!r} is unknown; give "samples" or "equal"')
        for name in ("long_waves", "diffusion"):
            arguments.flag(name, getattr(self, name))
        for names in (("first_lag", "last_lag"), ("p_min", "p_max")):
            low, high = (getattr(self, name) for name in names)
            for name, value in zip(names, (low, high), strict=True):
                if value is not None and not 0 <= arguments.number(name, value) < math.inf:
                    raise TlmpiError(f"{name} = {value} is no bound; give a number from 0 up")
            if low is not None and high is not None and low > high:
                raise TlmpiError(f"{names[0]} = {low:g} exceeds {names[1]} = {high:g}; swap them")


@dataclass(frozen=True)
class MomentumRange:
    """The momenta that one lag gave to a fit, in inverse sites, and their mean weight."""

    lag: float
    p_min: float
    p_max: float
    momenta: int
    weight: float  # the weights of all momenta of a fit add up to 1


@dataclass(frozen=True)
class FourierFit:
    """The scale and D, either of any sign. NaN stands for no value."""

    status: str
    weights: str
    first_lag: float = math.nan
    last_lag: float = math.nan
    overlap: bool = False  # at one of the lags used
    met: bool = False
    scale: float = math.nan  # E, lambda or D
    scale_error: float = math.nan
    ratio: float = math.nan  # to theory's scale
    error: float = math.nan  # of the ratio
    diffusion: float = math.nan
    diffusion_error: float = math.nan
    asymmetry: float = math.nan  # theory's, or fitted if theory has none
    asymmetry_error: float = math.nan
    misfit: float = math.nan  # the weighted rms residual over the rms noise: near 1 for a good fit
    ranges: tuple[MomentumRange, ...] = ()
    long_waves: bool = False  # whether the spectrum was that of the equal-time sums
    central_lag: float = math.nan  # the lags' geometric mean, by what each says of the scale
    ring_bias: float = math.nan  # the relative change that fixed particle numbers make to the scale
    diffusion_bias: float = math.nan  # and the absolute change that they make to D
    estimate: Estimate | None = field(default=None, repr=False, compare=False)  # with noise alone


@dataclass(frozen=True, eq=False)
class _Spectrum:
    profile: Profile
    p: Array
    rows: ComplexArray  # the value, then its replicas
    metric: Metric


@usual_numerics
def fit_fourier(
    profiles: Sequence[Profile], theory: Theory, settings: FourierSettings | None = None
) -> FourierFit:
    """Weighted least squares on the complex S(p, t) of one mode at the lags of `profiles`."""
    settings = _checked(settings)
    return next(_fits(_spectra(profiles, theory, settings), theory, settings))


def fit_fourier_by_first_lag(
    profiles: Sequence[Profile], theory: Theory, settings: FourierSettings | None = None
) -> tuple[FourierFit, ...]:
    """The fit of `fit_fourier`, then the same without its first lag, its first two, and so on."""
    settings = _checked(settings)
    return tuple(_fits(_spectra(profiles, theory, settings), theory, settings))


def measured_spectrum(
    profile: Profile, p_max: float, long_waves: bool = True
) -> tuple[Array, ComplexArray]:
    """(p, rows) for 0 < p <= p_max: S(p) about v t as a fit sees it, and then its replicas."""
    if long_waves and profile.waves:
        return mode_spectrum(profile.waves, profile.mode, p_max)
    p, value, replicas = profile.spectrum(p_max)
    return p[1:], np.vstack([value, replicas])[:, 1:]


def fitted_spectrum(fit: FourierFit, mode: Mode, p: Array, lag: float) -> ComplexArray:
    """S(p) about v t, by the formula with the values of `fit`."""
    if mode.kind == DIFFUSIVE or mode.z is None:
        return np.exp(-fit.scale * lag * (2 - 2 * np.cos(p)) + 0j)
    diffusive = np.exp(-np.nan_to_num(fit.diffusion) * lag * p**2 + 0j)
    if mode.kind == KPZ:
        return diffusive * Shape(KPZ, mode.z, (fit.scale * lag) ** (1 / mode.z))(p)
    return diffusive * np.exp(-fit.scale * lag * levy_exponent(p, mode.z, fit.asymmetry))


def _checked(settings: FourierSettings | None) -> FourierSettings:
    if settings is None:
        return FourierSettings()
    return arguments.instance("settings", settings, FourierSettings)


def _spectra(
    profiles: Sequence[Profile], theory: Theory, settings: FourierSettings
) -> list[_Spectrum]:
    given = arguments.items("profiles", profiles, "a list of one mode's profiles")
    given = [arguments.instance("a profile", one, Profile) for one in given]
    arguments.instance("theory", theory, Theory)
    modes = {profile.mode: mode_of(profile, theory) for profile in given}
    if len(modes) > 1 or not all(map(has_shape, modes.values())):
        raise TlmpiError(
            "the Fourier fit takes the profiles of one mode whose scaling function is known "
            "(Lévy, KPZ or diffusive), and these are of mode(s) "
            f"{', '.join(f'{a} ({modes[a].kind})' for a in sorted(modes))}"
        )
    chosen = sorted((one for one in given if one.lag > 0), key=lambda one: one.lag)
    apart = [one.lag for one in clear(chosen)]
    first = min(apart, default=math.inf) if settings.first_lag is None else settings.first_lag
    first, last = first * (1 - ROUNDING), settings.last_lag
    if last is None:
        last = max((lag for lag in apart if lag >= first), default=math.inf)
    last *= 1 + ROUNDING
    spectra = (_spectrum(one, theory, settings) for one in chosen if first <= one.lag <= last)
    return [one for one in spectra if one]


def _spectrum(profile: Profile, theory: Theory, settings: FourierSettings) -> _Spectrum | None:
    a, mode, t = profile.mode, theory.modes[profile.mode], profile.lag
    length = t ** (1 / (mode.z or math.nan))
    others = mode.drivers if mode.kind == LEVY else set(range(len(theory.modes))) - {a}
    gap = min((abs(theory.modes[b].velocity - mode.velocity) for b in others), default=math.inf)
    low = 2 * np.pi / (gap * t) if settings.p_min is None else settings.p_min / length
    high = HIGHEST / profile.spread if settings.p_max is None else settings.p_max / length
    waves = profile.waves if settings.long_waves else None
    p, rows = measured_spectrum(profile, high, waves is not None)
    if not (kept := p >= low).any():
        return None
    # The first momentum is also the step between them.
    weight = p[0] * (float(profile.weights.sum()) if settings.weights == "samples" else length)
    p, rows = p[kept], rows[:, kept]
    turn, variances = np.ones(len(p), complex), np.ones((2, len(p)))
    if waves:
        # For Gaussian modes: the variance along S in the complex plane, and that across it.
        expected, blur = waves.expected(a, p), abs(waves.blur(p, 0.0))
        square = abs(expected * blur) ** 2
        turn = np.exp(-1j * np.angle(expected))
        variances = np.array([(1 - square) ** 2 / (1 + square), 1 - square]) / blur**2
    return _Spectrum(profile, p, rows, Metric(turn, np.sqrt(weight / variances).T))


def _fits(
    spectra: Sequence[_Spectrum], theory: Theory, settings: FourierSettings
) -> Iterator[FourierFit]:
    """From each of the lags on."""
    if not spectra:
        hint = "by default the fit needs a lag at which the mode is clear of the others"
        status = Outcome.NO_FIT.because(f"no lag in range has momenta in range; {hint}")
        return iter([FourierFit(status, settings.weights)])
    firsts = range(len(spectra))
    if len(spectra) <= _FEW_LAGS:
        return (_Joined(spectra[k:], theory, settings).fit_from(0) for k in firsts)
    return map(_Joined(spectra, theory, settings).fit_from, firsts)


class _Joined:
    """The spectra of all lags, end to end. A fit takes them from one lag on."""

    def __init__(
        self, spectra: Sequence[_Spectrum], theory: Theory, settings: FourierSettings
    ) -> None:
        self.theory, self.settings = theory, settings
        self.mode = mode = theory.modes[spectra[0].profile.mode]
        self.profiles = [one.profile for one in spectra]
        counts, p = [len(one.p) for one in spectra], np.concatenate([one.p for one in spectra])
        self.p, self.firsts = p, np.cumsum([0, *counts]).tolist()
        self.t = np.repeat([one.lag for one in self.profiles], counts)
        self.metric = Metric.joined([one.metric for one in spectra])
        self.rows = self.metric.weighted(np.hstack([one.rows for one in spectra]))
        self.samples = np.array([one.weights for one in self.profiles])
        self.deficit = np.concatenate([one.profile.ring_deficit(one.p) for one in spectra])
        self.ranges = [
            (one.profile.lag, float(one.p[0]), float(one.p[-1]), len(one.p)) for one in spectra
        ]
        self.weights = np.array([(one.metric.roots**2).mean() for one in spectra])
        self.totals = self.weights * counts
        diffusion = mode.kind == LEVY if settings.diffusion is None else bool(settings.diffusion)
        self.curve, self.units = _curve(mode, p, self.t, self.profiles[-1], diffusion)
        self._noise: dict[bytes, Array] = {}
        self._of_data, self._of_bias = (Solver(self.curve, self.metric) for _ in range(2))

    def fit_from(self, k: int) -> FourierFit:
        mode, used, first = self.mode, self.profiles[k:], self.firsts[k]
        shares = (self.weights[k:] / self.totals[k:].sum()).tolist()
        pairs = zip(self.ranges[k:], shares, strict=True)
        fit = FourierFit(
            OK,
            self.settings.weights,
            used[0].lag,
            used[-1].lag,
            overlap=any(one.overlap for one in used),
            met=any(one.met for one in used),
            ranges=tuple(MomentumRange(*where, share) for where, share in pairs),
            long_waves=bool(self.settings.long_waves) and all(one.waves for one in used),
        )
        if len(t := self.t[first:]) < _FEWEST_MOMENTA:
            return marked(fit, Outcome.NO_FIT, f"only {len(t)} momenta lie in range")
        curve, metric = self.curve.tail(first), self.metric.tail(first)
        rows, weights = self.rows[:, 2 * first :], joint_weights(self.samples[k:])

        found = self._of_data.solve(first, rows)
        if np.isnan(found[0]).any():
            return marked(fit, Outcome.FAILED, "no convergence")
        values = curve(found[:1])
        numbers = _numbers(mode, found, self.units)
        errors = jackknife_error(numbers[0], numbers[1:], weights)
        noise = np.linalg.norm(self._errors_of_rows(weights)[2 * first :])
        residual = np.linalg.norm(rows[0] - metric.weighted(values[0]))
        scale, free = float(numbers[0, 0]), numbers[0]
        if used[0].fixed:  # fit the curve as free particle numbers would widen it
            wider = metric.weighted(values * np.exp(-self.deficit[first:]))
            free = _numbers(mode, self._of_bias.solve(first, wider), self.units)[0]
        noise_error, slopes = float(errors[0]), None
        if (doubts := used[0].doubts) is not None:
            slopes = self._slopes(first, found[:1], values)
            errors = np.hypot(errors, np.linalg.norm(doubts @ slopes, axis=0))
            slopes = slopes[:, 0]
        errors[0], ratio_error = used[0].errors_with_doubts(self.theory, scale, noise_error, slopes)
        if scale <= 0:
            symbol, term = ("E", "Lévy term") if mode.kind == LEVY else ("D", "spreading")
            fit = marked(fit, Outcome.AT_A_BOUND, f"{symbol} is not positive, so no {term} shows")
        elif np.isnan(errors[0]) and np.isfinite(noise):
            fit = marked(fit, Outcome.FAILED, "the fit to a replica did not converge")
        elif errors[0] > 0.5 * scale:
            fit = replace(fit, status=NOISY)
        elif any(one.waves and not one.waves.resolved for one in used):
            fit = marked(fit, Outcome.UNRESOLVED, "the bins are wider than a peak")
        return replace(
            fit,
            scale=scale,
            scale_error=float(errors[0]),
            estimate=Estimate(scale, noise_error, numbers[1:, 0], weights),
            ratio=scale / (mode.scale or math.nan),
            error=ratio_error,
            diffusion=float(numbers[0, 1]),
            diffusion_error=float(errors[1]),
            asymmetry=float(numbers[0, 2]),
            asymmetry_error=float(errors[2]) if mode.asymmetry is None else math.nan,
            misfit=float(residual / (noise or math.nan)),
            central_lag=_central_lag(metric.weighted(curve.slopes(found[:1], values)[0, 0]), t),
            ring_bias=scale / float(free[0] or math.nan) - 1,
            diffusion_bias=float(numbers[0, 1] - free[1]),
        )

    def _slopes(self, first: int, point: Array, values: ComplexArray) -> Array:
        """[mass or velocity, (scale, D, asymmetry)]: how the fit answers to theory's, linearly."""
        curve, metric = self.curve.tail(first), self.metric.tail(first)
        changes = values * [-1 + 0j * self.p[first:], 1j * self.p[first:] * self.t[first:]]
        design = metric.weighted(curve.slopes(point, values)[0]).T
        steps = np.linalg.lstsq(design, metric.weighted(changes).T)[0].T
        small = 1e-6 / np.maximum(1.0, abs(steps).max(axis=1, keepdims=True))
        moved = _numbers(self.mode, point + small * steps, self.units)
        return (moved - _numbers(self.mode, point, self.units)) / small

    def _errors_of_rows(self, weights: Array) -> Array:
        if (key := weights.round(12).tobytes()) not in self._noise:
            self._noise[key] = jackknife_error(self.rows[0], self.rows[1:], weights)
        return self._noise[key]


def _central_lag(slope: Array, t: Array) -> float:
    """The weights alone would not do: they are largest where S hardly depends on the scale."""
    information = slope[::2] ** 2 + slope[1::2] ** 2
    return float(np.exp(information @ np.log(t) / (information.sum() or math.nan)))


def _curve(
    mode: Mode, p: Array, t: Array, last: Profile, diffusion: bool
) -> tuple[Curve, dict[str, float]]:
    """The formula, and the name and unit of each parameter. The units are the peak's own size."""
    z, extent = mode.z or math.nan, last.spread / math.sqrt(2)
    unit, unit_D = extent**z / last.lag, extent**2 / last.lag
    terms, units, stretched = [], {}, None
    if mode.kind == KPZ:
        units["ln lambda"] = unit = (2 * extent) ** z / last.lag
        stretched = p * (unit * t) ** (1 / z)
        terms.append(0 * p)
    elif mode.kind == LEVY:
        units["E"] = unit
        terms.append(unit * t * levy_exponent(p, z, mode.asymmetry or 0.0))
        if mode.asymmetry is None:
            units["E asymmetry"] = unit
            terms.append(unit * t * (levy_exponent(p, z, 1.0) - levy_exponent(p, z)))
    if diffusion or mode.kind == DIFFUSIVE:
        units["D"] = unit_D
        # Hops between neighbours make p^2 this. Only a diffusive peak is pure enough to show it.
        terms.append(unit_D * t * (2 - 2 * np.cos(p) if mode.kind == DIFFUSIVE else p**2))
    start = [0.5 if name in ("E", "D") and stretched is None else 0.0 for name in units]
    return Curve(np.array(terms, complex), np.array(start), stretched), units


def _numbers(mode: Mode, found: Array, units: dict[str, float]) -> Array:
    """[row, (scale, D, asymmetry)], from the curve's parameters."""
    raw, nothing = dict(zip(units, found.T, strict=True)), np.full(len(found), math.nan)
    D = units.get("D", 1.0) * raw.get("D", nothing)
    if mode.kind == DIFFUSIVE:
        return np.column_stack([D, D, nothing])
    if mode.kind == KPZ:
        return np.column_stack([units["ln lambda"] * np.exp(raw["ln lambda"]), D, nothing])
    known = mode.asymmetry
    asymmetry = raw["E asymmetry"] / raw["E"] if known is None else known + 0 * raw["E"]
    return np.column_stack([units["E"] * raw["E"], D, asymmetry])
