"""A verdict in words, for a reader who has no manual: short sentences, with one number each."""

import math
from collections.abc import Iterable, Iterator

from tlmpi.physics.ensembles import CURE, SLIGHT_BIAS
from tlmpi.physics.mode_coupling import Theory, shown
from tlmpi.physics.universality import LEVY, MODIFIED_KPZ, SUM_RULE_FACTOR, exponent_name
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.results import Method, ModeAnalysis, Quantity, Verdict
from tlmpi_analysis.fits.spectrum.fourier import FourierFit
from tlmpi_analysis.fits.status import clear, remarks
from tlmpi_analysis.fits.verdict.driven import sources
from tlmpi_analysis.fits.verdict.readings import long_wave_estimate

_MEANINGS = {Quantity.D: "diffusion constant"}


def parts(mode: ModeAnalysis, verdict: Verdict, theory: Theory) -> tuple[str, str, str, str]:
    """The text, in the four parts that a page sets apart: title, findings, state and reason."""
    title = f"{mode.role} mode ({mode.number})" if mode.role else mode.name
    said = list(_class(mode))
    if verdict.method == Method.WIDTHS:
        said += _widths(mode, verdict)
    elif math.isfinite(verdict.value):
        said += [*_scale(mode, verdict), *_beside_theory(mode, verdict, theory)]
    said += [*_drift(verdict), *_ring_bias(mode, verdict), *_other_estimates(mode, verdict)]
    advice = f" {verdict.advice[:1].upper()}{verdict.advice[1:]}." * bool(verdict.advice)
    state = f"{verdict.state_in_words.capitalize()}:"
    return title.capitalize(), f": {' '.join(said)} ", state, f" {verdict.reason}.{advice}"


def class_name(kind: str) -> str:
    return "Lévy" if kind == LEVY else kind


def diffusion_does(verdict: Verdict) -> str:
    """The words before its share of the decay."""
    term = "diffusion" if verdict.diffusion_share > 0 else "a negative diffusive term"
    return term + (" dominates the peak, with" if verdict.diffusion_share > 0.5 else " still makes")


def _class(mode: ModeAnalysis) -> Iterator[str]:
    prediction, kind = mode.prediction, class_name(mode.prediction.kind)
    velocity = (
        f"v = {shown(round(prediction.velocity, 10) + 0.0, prediction.velocity_error, '.5g')}"
    )
    if len(mode.block) > 1:
        yield f"They share the velocity {velocity}."
        yield "Theory gives such degenerate modes no z and no scale."
    elif prediction.z is None:
        yield f"Its velocity is {velocity}. Its class is {kind}."
        yield "Degenerate modes drive it, so theory gives it no z and no scale."
    else:
        yield f"Its velocity is {velocity}."
        yield f"By theory its class is {kind}, with the exponent z = {exponent_name(prediction.z)}."
    if prediction.kind == MODIFIED_KPZ:
        yield "That class has no known scaling function."


def _widths(mode: ModeAnalysis, verdict: Verdict) -> Iterator[str]:
    peak = next(peak for peak in mode.peaks if peak.lag == verdict.lag)
    whose = "their summed peak" if len(mode.block) > 1 else "its peak"
    yield f"The widening of {whose} gives z = {Estimate(verdict.value, verdict.error)}."
    yield f"That is up to lag {_lag(verdict.lag)}."
    yield f"The width is then {Estimate(peak.width, peak.width_error)} sites."


def _scale(mode: ModeAnalysis, verdict: Verdict) -> Iterator[str]:
    if verdict.z > 0:
        yield f"The widening of its peak gives z = {Estimate(verdict.z, verdict.z_error)}."
    meaning, fit = _MEANINGS.get(mode.quantity, "scale"), mode.quoted_fit(verdict)
    yield f"Its {meaning} is {verdict.quantity} = {Estimate(verdict.value, verdict.error)}."
    several = isinstance(fit, FourierFit) and fit.last_lag > fit.first_lag
    lags = f"from lag {_lag(verdict.lag)} on" if several else f"at lag {_lag(verdict.lag)}"
    allows = ", which allows for diffusion" * math.isfinite(verdict.diffusion_share)
    yield f"That is from the {verdict.method} {lags}{allows}."


def _beside_theory(mode: ModeAnalysis, verdict: Verdict, theory: Theory) -> Iterator[str]:
    symbol, prediction = verdict.quantity, mode.prediction
    needed = sources(theory, mode.number) if symbol == Quantity.E else set()
    if needed and math.isfinite(verdict.theory):
        value = Estimate(verdict.theory, verdict.theory_error)
        yield f"From the measured D of {_named(needed)}, theory gives E = {value}."
    elif prediction.scale:
        kind = "Measured theory" if prediction.scale_error else "Theory"
        yield f"{kind} gives {symbol} = {shown(verdict.theory, prediction.scale_error, '.4g')}."
    elif needed:
        yield f"Theory needs the scale of {_named(needed)} for E, and this run gives none to trust."
    else:
        yield f"Theory does not predict {symbol}."
    if math.isfinite(verdict.ratio):
        yield f"The ratio to theory is {Estimate(verdict.ratio, verdict.ratio_error)}."
    if prediction.sum_rule_scale:
        yield f"The sum rule expects {SUM_RULE_FACTOR:.3f} for that ratio."
    if math.isfinite(verdict.driven_ratio) and needed != set(prediction.drivers):
        ratio = Estimate(verdict.driven_ratio, verdict.driven_ratio_error)
        yield f"With the measured scales of the modes that drive it, the ratio is {ratio}."


def _named(numbers: Iterable[int]) -> str:
    return " and ".join(f"mode {number}" for number in sorted(numbers))


def _drift(verdict: Verdict) -> Iterator[str]:
    if math.isnan(verdict.drift_error):
        return
    where = {Method.FOURIER: "starts at", Method.L1: "is at"}.get(Method(verdict.method), "ends at")
    change = Estimate(100 * abs(verdict.drift), 100 * verdict.drift_error)
    yield f"An earlier estimate {where} lag {_lag(verdict.earlier_lag)}."
    way = "fallen" if verdict.drift < 0 else "risen"
    yield f"Since then {verdict.quantity} has {way} by {change}%."


def _ring_bias(mode: ModeAnalysis, verdict: Verdict) -> Iterator[str]:
    if not abs(bias := verdict.ring_bias) >= SLIGHT_BIAS:
        return
    free = f"{verdict.quantity} = {verdict.value / (1 + bias):.3g}"
    if verdict.quantity != Quantity.Z and verdict.ratio > 0 and mode.prediction.scale:
        free = f"the ratio {verdict.ratio / (1 + bias):.3f}"
    moved = f"{'raise' if bias > 0 else 'lower'} {verdict.quantity} by about {abs(bias):.1%}"
    apart = ", which is not counted in that change" * math.isfinite(verdict.drift)
    yield f"Fixed particle numbers {moved}{apart}. With {CURE}, expect {free}."


def _other_estimates(mode: ModeAnalysis, verdict: Verdict) -> Iterator[str]:
    if math.isfinite((best := long_wave_estimate(mode).best).value):
        value, low = Estimate(best.value, best.error), best.bias <= -SLIGHT_BIAS
        if mode.prediction.kind == LEVY:
            yield f"The longest waves alone give the ratio A = {value}."
        else:
            yield f"The peak's second moment gives the Green-Kubo D = {value}."
        yield f"That is at lag {_lag(best.lag)}."
        yield from [f"Fixed numbers lower it by about {-best.bias:.1%}."] * low
    fits = [fit for fit in clear(mode.l1) if fit.ratio > 0]
    if fits and math.isfinite(verdict.diffusion_share):
        fit = ([fit for fit in fits if not remarks(fit)] or fits)[-1]
        ratio = Estimate(fit.ratio, fit.error)
        yield f"A fit that ignores diffusion would give the ratio {ratio}."


def _lag(lag: float) -> str:
    return f"{float(f'{lag:.6g}'):.12g}"
