"""The amplitude A of a Lévy mode's memory, from its long waves at one lag.

To first order in the memory, and with the sum over the mode's KPZ drivers b,

    -ln |S_a(p, t)| = p^2 [D t + A sum_b 2 G[a][b][b]^2 c_PS lambda_b^(-2/3) F(p (v_b - v_a), t)]

where F(w, t) = int_0^t (t - s) s^(-2/3) cos(w s) ds. A is 1 by mode coupling, and 1.164 by the
second-moment sum rule: see docs/heat-mode.md. The momenta and weights come from theory alone.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import roots_sh_jacobi

from tlmpi.arrays import Array, usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import C_PS, KPZ, LEVY
from tlmpi_analysis import arguments
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.profile import Profile, mode_of
from tlmpi_analysis.fits.status import NOISY, OK, AtLag, Outcome, marked
from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.long_waves.estimator import MISSING
from tlmpi_analysis.long_waves.spectrum import mode_spectrum

PHASE = 40.0  # p |v_b - v_a| t at the end of the momenta
LEAST_PHASE = 10.0  # short of this, A and D have much the same effect
MOST_PHASE = 1000.0
DEEPEST = 2.0  # the expected -ln |S| beyond which a momentum belongs to the peak itself
IN_THE_PEAK = Outcome.DOUBTFUL.because("the momenta reach into the peak itself, and end there")
_FEWEST_MOMENTA = 4
_LOOSE = 0.3


@dataclass(frozen=True)
class MemoryFit(AtLag):
    """A and D at one lag. NaN stands for no value."""

    ratio: float = math.nan  # A
    error: float = math.nan
    diffusion: float = math.nan
    diffusion_error: float = math.nan
    p_max: float = math.nan
    momenta: int = 0
    misfit: float = math.nan  # the weighted rms residual over the rms noise: near 1 for a good fit
    estimate: Estimate | None = field(default=None, repr=False, compare=False)  # of (A, D)


@usual_numerics
def fit_memory(profile: Profile, theory: Theory, phase: float = PHASE) -> MemoryFit:
    """Least squares with equal relative weights, where each p |v_b - v_a| t <= `phase`."""
    mode = mode_of(profile, theory)
    if not LEAST_PHASE <= arguments.number("phase", phase) <= MOST_PHASE:
        raise TlmpiError(
            f"phase = {phase:g} is the largest p |v_b - v_a| t; give {LEAST_PHASE:g} to "
            f"{MOST_PHASE:g}, since a shorter range cannot tell A from D"
        )
    a, t, waves = profile.mode, profile.lag, profile.waves
    fit = MemoryFit(t, OK, profile.overlap, profile.met)
    if mode.kind != LEVY or {theory.modes[b].kind for b in mode.drivers} != {KPZ}:
        return marked(fit, Outcome.NO_FIT, "the formula is for a Lévy mode that KPZ modes drive")
    if waves is None:
        return marked(fit, Outcome.NO_FIT, MISSING)
    if t == 0:
        return marked(fit, Outcome.NO_FIT, "there is no memory at lag 0")
    if not waves.resolved:
        return marked(fit, Outcome.NO_FIT, "the bins are wider than a peak")

    travel = t * max(abs(theory.modes[b].velocity - mode.velocity) for b in mode.drivers)
    p, rows = mode_spectrum(waves, a, phase / travel)
    kept = _terms(theory, a, p, t)[1] <= DEEPEST
    if not kept.all() or phase / travel > np.pi / profile.width:
        fit = replace(fit, status=IN_THE_PEAK)
    p, rows = p[kept], rows[:, kept]
    if fit.status != OK and p.max(initial=0.0) * travel < LEAST_PHASE:
        return marked(fit, Outcome.NO_FIT, "the lag is so short that the momenta lie in the peak")
    if len(p) < _FEWEST_MOMENTA:
        return marked(fit, Outcome.NO_FIT, f"the ring has only {len(p)} momenta in range")

    exponents = profile.ring_deficit(p) - np.log(abs(rows))
    found = amplitude_and_diffusion(theory, a, p, t, exponents)
    errors = jackknife_error(found[0], found[1:], waves.weights)
    terms, expected = _terms(theory, a, p, t)
    noise = np.linalg.norm(jackknife_error(exponents[0], exponents[1:], waves.weights) / expected)
    residual = np.linalg.norm((exponents[0] - terms @ found[0]) / expected)
    if fit.status == OK and errors[0] > _LOOSE:
        fit = replace(fit, status=NOISY)
    return replace(
        fit,
        ratio=float(found[0, 0]),
        error=float(errors[0]),
        diffusion=float(found[0, 1]),
        diffusion_error=float(errors[1]),
        p_max=float(p[-1]),
        momenta=len(p),
        misfit=float(residual / (noise or math.nan)),
        estimate=Estimate(found[0], errors, found[1:], waves.weights.copy()),
    )


def amplitude_and_diffusion(theory: Theory, a: int, p: Array, t: float, exponents: Array) -> Array:
    """[..., (A, D)] that fit -ln |S_a| = exponents[..., momentum], with equal relative weights."""
    terms, expected = _terms(theory, a, p, t)
    return exponents / expected @ np.linalg.pinv(terms / expected[:, None]).T


def _terms(theory: Theory, a: int, p: Array, t: float) -> tuple[Array, Array]:
    """What A and D multiply, [momentum, 2], and the -ln |S| to expect of them."""
    terms = np.column_stack([memory_exponent(theory, a, p, t), p**2 * t])
    return terms, terms @ [1.0, theory.bare_diffusion[a]]


def memory_exponent(theory: Theory, a: int, p: Array, t: float) -> Array:
    """-ln |S_a(p, t)| for A = 1 and D = 0."""
    total = np.zeros(len(p))
    for b in theory.modes[a].drivers:
        driver = theory.modes[b]
        phases = p * (driver.velocity - theory.modes[a].velocity) * t
        # Gauss's rule on (0, 1) for the weight (1 - u) u^(-2/3), with u = s / t.
        nodes, weights = roots_sh_jacobi(20 + int(abs(phases).max(initial=0.0) / 2), 4 / 3, 1 / 3)
        strength = 2 * theory.G[a, b, b] ** 2 * C_PS * (driver.scale or math.nan) ** (-2 / 3)
        total += strength * t ** (4 / 3) * (np.cos(np.outer(phases, nodes)) @ weights)
    return p**2 * total
