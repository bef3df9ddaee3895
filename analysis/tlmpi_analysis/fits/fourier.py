"""The fit of a Lévy mode's scale E and diffusive correction D in Fourier space, over several lags.

    S(p, t) = exp(-E t |p|^z (1 + i asymmetry tan(pi z / 2) sgn p) - D t p^2)

in the frame that moves with v. The momenta and weights do not depend on the noise: where the
formula misfits, weights from measured errors would add a scatter that no replica shows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import LEVY
from tlmpi_analysis.fits.profile import NOISY, OK, Profile
from tlmpi_analysis.jackknife import jackknife_error, joint_weights
from tlmpi_analysis.scaling.levy import ComplexArray

WEIGHTS = ("samples", "equal")
HIGHEST = 5.0  # over the spread: the default end of the momenta, where S(p) is below 0.2%
_FEWEST_MOMENTA = 4
_ROUNDS = 100


@dataclass(frozen=True)
class FourierSettings:
    """Ranges and weights. None asks for the default.

    first_lag, last_lag: by default, all lags at which the mode is clear of the others.
    p_min, p_max: bounds on p t^(1/z). By default p starts at one wavelength in the distance to the
        nearest driving mode, where the Lévy tail ends, and goes on until S(p) has died out.
    weights: "samples" is the inverse variance to expect of independent samples, and favours short
        lags. With "equal", each lag has the same weight per unit of p t^(1/z).
    """

    first_lag: float | None = None
    last_lag: float | None = None
    p_min: float | None = None
    p_max: float | None = None
    weights: str = WEIGHTS[0]

    def __post_init__(self) -> None:
        if self.weights not in WEIGHTS:
            raise TlmpiError(f'weights = {self.weights!r} is unknown; give "samples" or "equal"')
        for names in (("first_lag", "last_lag"), ("p_min", "p_max")):
            low, high = (getattr(self, name) for name in names)
            for name, value in zip(names, (low, high), strict=True):
                if value is not None and not 0 <= value < math.inf:
                    raise TlmpiError(f"{name} = {value} is no bound; give a number from 0 up")
            if low is not None and high is not None and low > high:
                raise TlmpiError(f"{names[0]} = {low:g} exceeds {names[1]} = {high:g}; swap them")


@dataclass(frozen=True)
class MomentumRange:
    """The momenta that one lag gave to a fit, in inverse sites, and the weight of each."""

    lag: float
    p_min: float
    p_max: float
    momenta: int
    weight: float  # the weights of all momenta of a fit add up to 1


@dataclass(frozen=True)
class FourierFit:
    """E and D, either of any sign. NaN stands for no value."""

    status: str
    weights: str
    first_lag: float = math.nan
    last_lag: float = math.nan
    overlap: bool = False  # at one of the lags used
    met: bool = False
    scale: float = math.nan  # E
    scale_error: float = math.nan
    ratio: float = math.nan  # to theory's E
    error: float = math.nan  # of the ratio
    diffusion: float = math.nan
    diffusion_error: float = math.nan
    asymmetry: float = math.nan  # theory's, or fitted if theory has none
    asymmetry_error: float = math.nan
    misfit: float = math.nan  # the weighted rms residual over the rms noise: near 1 for a good fit
    ranges: tuple[MomentumRange, ...] = ()


@dataclass(frozen=True, eq=False)
class _Spectrum:
    profile: Profile
    p: Array
    rows: ComplexArray  # the value, then its replicas
    weight: float


def fit_fourier(
    profiles: Sequence[Profile], theory: Theory, settings: FourierSettings | None = None
) -> FourierFit:
    """Weighted least squares on the complex S(p, t) of one Lévy mode at the lags of `profiles`."""
    settings = settings or FourierSettings()
    return _fit(_spectra(profiles, theory, settings), theory, settings.weights)


def fit_fourier_by_first_lag(
    profiles: Sequence[Profile], theory: Theory, settings: FourierSettings | None = None
) -> tuple[FourierFit, ...]:
    """The fit of `fit_fourier`, then the same without its first lag, its first two, and so on."""
    settings = settings or FourierSettings()
    spectra = _spectra(profiles, theory, settings)
    return tuple(_fit(spectra[k:], theory, settings.weights) for k in range(max(1, len(spectra))))


def _spectra(
    profiles: Sequence[Profile], theory: Theory, settings: FourierSettings
) -> list[_Spectrum]:
    numbers = {profile.mode for profile in profiles}
    if len(numbers) > 1 or any(theory.modes[number].kind != LEVY for number in numbers):
        raise TlmpiError(
            f"the Fourier fit takes the profiles of one Lévy mode, and these are of mode(s) "
            f"{', '.join(f'{a} ({theory.modes[a].kind})' for a in sorted(numbers))}"
        )
    chosen = sorted((one for one in profiles if one.lag > 0), key=lambda one: one.lag)
    clear = [one.lag for one in chosen if not (one.overlap or one.met)]
    first = min(clear, default=math.inf) if settings.first_lag is None else settings.first_lag
    last = settings.last_lag
    if last is None:
        last = max((lag for lag in clear if lag >= first), default=math.inf)

    spectra = []
    for one in (one for one in chosen if first <= one.lag <= last):
        mode = theory.modes[one.mode]
        length = one.lag ** (1 / mode.z)
        gap = min(abs(theory.modes[b].velocity - mode.velocity) for b in mode.drivers)
        low = 2 * np.pi / (gap * one.lag) if settings.p_min is None else settings.p_min / length
        high = HIGHEST / one.spread if settings.p_max is None else settings.p_max / length
        p, value, replicas = one.spectrum(high)
        if (kept := (p > 0) & (p >= low)).any():
            weight = float(one.weights.sum()) if settings.weights == "samples" else length
            rows = np.vstack([value, replicas])[:, kept]
            spectra.append(_Spectrum(one, p[kept], rows, weight / one.period))
    return spectra


def _fit(spectra: Sequence[_Spectrum], theory: Theory, weighting: str) -> FourierFit:
    if not spectra:
        return FourierFit(
            "no fit: no lag in range has momenta in range; by default the fit needs a lag at which "
            "the mode is clear of the others",
            weighting,
        )
    used = [one.profile for one in spectra]
    mode, total = theory.modes[used[0].mode], sum(one.weight * len(one.p) for one in spectra)
    fit = FourierFit(
        OK,
        weighting,
        used[0].lag,
        used[-1].lag,
        overlap=any(one.overlap for one in used),
        met=any(one.met for one in used),
        ranges=tuple(
            MomentumRange(one.profile.lag, one.p[0], one.p[-1], len(one.p), one.weight / total)
            for one in spectra
        ),
    )
    p = np.concatenate([one.p for one in spectra])
    if len(p) < _FEWEST_MOMENTA:
        return replace(fit, status=f"no fit: only {len(p)} momenta lie in range")
    counts = [len(one.p) for one in spectra]
    t = np.repeat([one.lag for one in used], counts)
    root = np.sqrt(np.repeat([one.weight for one in spectra], counts))
    root /= root.max()
    rows = np.hstack([one.rows for one in spectra])

    # The exponent is linear in E, D and E * asymmetry, here in units of the peak's own size.
    unit, unit_D = ((used[-1].spread / math.sqrt(2)) ** z / used[-1].lag for z in (mode.z, 2))
    stable, skew = unit * t * p**mode.z, 1j * math.tan(math.pi * mode.z / 2)
    terms = [stable * (1 + skew * (mode.asymmetry or 0.0)), unit_D * t * p**2]
    design = np.array(terms + [skew * stable] * (mode.asymmetry is None))
    weights = joint_weights([one.weights for one in used])
    found = _solve(design, root, rows)
    if np.isnan(found[0]).any():
        return replace(fit, status="failed: no convergence")

    E = unit * found[:, 0]
    asymmetry = found[:, 2] / found[:, 0] if mode.asymmetry is None else mode.asymmetry + 0 * E
    numbers = np.column_stack([E, unit_D * found[:, 1], asymmetry])
    errors = jackknife_error(numbers[0], numbers[1:], weights)
    noise = [jackknife_error(part[0], part[1:], weights) for part in (rows.real, rows.imag)]
    residual = root * (rows[0] - _model(found[0], design))
    if E[0] <= 0:
        fit = replace(fit, status="at a bound: E is not positive, so no Lévy term shows")
    elif np.isnan(errors[0]) and np.isfinite(noise).all():
        fit = replace(fit, status="failed: the fit to a replica did not converge")
    elif errors[0] > 0.5 * E[0]:
        fit = replace(fit, status=NOISY)
    return replace(
        fit,
        scale=float(E[0]),
        scale_error=float(errors[0]),
        ratio=float(E[0] / (mode.scale or math.nan)),
        error=float(errors[0] / (mode.scale or math.nan)),
        diffusion=float(numbers[0, 1]),
        diffusion_error=float(errors[1]),
        asymmetry=float(asymmetry[0]),
        asymmetry_error=float(errors[2]) if mode.asymmetry is None else math.nan,
        misfit=float(np.linalg.norm(residual) / (np.linalg.norm(root * noise) or math.nan)),
    )


def _model(parameters: Array, design: ComplexArray) -> ComplexArray:
    exponent = -parameters @ design
    # A trial step may make E or D so negative that the exponential would overflow.
    return np.exp(np.minimum(exponent.real, 30) + 1j * exponent.imag)


def _solve(design: ComplexArray, root: Array, rows: ComplexArray) -> Array:
    """The parameters that fit each row, [row, parameter]; NaN where the fit does not converge."""

    def residual(parameters: Array) -> Array:
        return (root * (_model(parameters, design) - rows[0])).view(float)

    start = least_squares(residual, [0.5, 0.5, 0.0][: len(design)], method="lm", xtol=1e-12).x
    # Every row lies close to the first, so Newton's method converges from there in a few steps.
    found, settled = np.tile(start, (len(rows), 1)), np.zeros(len(rows), bool)
    active = np.flatnonzero(np.isfinite(rows).all(axis=1))
    for _ in range(_ROUNDS):
        model = _model(found[active], design)
        pull, slope = root**2 * (model - rows[active]).conj() * model, abs(root * model) ** 2
        hessian = (slope[:, None] * design.conj() + pull[:, None] * design) @ design.T
        curvatures = np.linalg.eigvalsh(hessian.real)
        convex = curvatures[:, 0] > 1e-12 * abs(curvatures[:, -1])
        gradient, active = (pull[convex] @ design.T).real, active[convex]
        step = np.linalg.solve(hessian[convex].real, gradient[..., None])[..., 0]
        found[active] += step
        settled[active] = abs(step).max(axis=1) < 1e-9
        if not len(active := active[~settled[active]]):
            break
    return np.where(settled[:, None], found, np.nan)
