"""The run's own checks: the exact mass and first moment of S."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import Array, IntArray, usual_numerics
from tlmpi_analysis import arguments
from tlmpi_analysis.fits.profile import Profile, profiles_of, unrolled
from tlmpi_analysis.jackknife import FALSE_ALARM, chance_of, effective_groups, jackknife_error
from tlmpi_analysis.run import Run, StructureFunction

MASS, MOMENT = "mass", "first moment"
TESTED, EXACT, VIOLATED = "tested", "exact", "violated"
NO_ERROR, FILLS_RING = "not tested: no error", "not tested: the light cone fills the ring"
_MARGIN = 7  # spreads beyond the outermost peaks, where a Gaussian has fallen to 2e-11
_ROUNDING = 1e-9


@dataclass(frozen=True)
class SumRule:
    """sum_x S[a, b] or sum_x x S[a, b], in the basis of the modes, beside its exact value."""

    lag: float
    rule: str
    a: int
    b: int
    status: str
    expected: float
    value: float = math.nan
    error: float = math.nan
    deviation: float = math.nan  # in standard errors
    groups: int = 0


@usual_numerics
def check_sum_rules(run: Run, lag: float) -> tuple[SumRule, ...]:
    """Both rules for every pair of modes at one lag."""
    s = arguments.instance("run", run, Run).structure_function(arguments.number("lag", lag))
    return sum_rules_of(run, s, profiles_of(run, s))


def sum_rules_of(
    run: Run, s: StructureFunction, profiles: Sequence[Profile]
) -> tuple[SumRule, ...]:
    """The sums leave out the bins beyond the light cone, which hold only noise."""
    x, cone = light_cone(run, s, profiles)
    closed, tiled = not cone.all() or len(x) * s.width < run.L, len(x) * s.width == run.L
    equilibrium, R = run.equilibrium, run.sizes.fluid.R
    mass, (sites, values) = equilibrium.mass, equilibrium.short_range
    moment = mass * math.nan
    if closed:
        moment = s.lag * R @ equilibrium.moment_velocity() @ R.T + np.tensordot(sites, values, 1)
    doubts = np.zeros((2, *mass.shape))
    if shifts := equilibrium.doubts:
        doubts = np.linalg.norm([shifts.mass, s.lag * shifts.moment_velocity], axis=1)
    rules = (
        *_compare(MASS, s, cone | tiled, mass, doubts[0], closed or tiled),
        *_compare(MOMENT, s, cone * x, moment, doubts[1], closed),
    )
    # Between two modes the first moment holds that at lag 0, which a measured theory lacks.
    return tuple(one for one in rules if not (shifts and one.rule == MOMENT and one.a != one.b))


def light_cone(
    run: Run, s: StructureFunction, profiles: Sequence[Profile]
) -> tuple[IntArray, np.ndarray]:
    """s.x unrolled about the middle of the cone, and which of its bins lie inside."""
    margin = _MARGIN * (run.sizes.grain(s.lag) + max(one.spread for one in profiles)) + s.width
    low, high = profiles[0].origin - margin, profiles[-1].origin + margin
    x = unrolled(s, (low + high) / 2)
    return x, (low <= x) & (x <= high)


def verdict(rules: Sequence[SumRule]) -> tuple[bool, str]:
    """Whether the run passes, and a sentence that says how."""
    count = Counter(rule.status for rule in rules)
    tested = [rule for rule in rules if rule.status == TESTED]
    passed, parts = not count[VIOLATED], []
    if tested:
        worst = min(tested, key=lambda rule: chance_of(rule.deviation, rule.groups))
        plausible = chance_of(worst.deviation, worst.groups) * len(tested) > FALSE_ALARM
        passed = passed and plausible
        parts.append(
            f"the worst of {len(tested)} is {abs(worst.deviation):.1f} standard errors off "
            f"({worst.rule} of S[{worst.a}][{worst.b}] at lag {worst.lag:.12g}), which chance "
            + ("explains" if plausible else "does not explain")
        )
    for status, words in [
        (VIOLATED, "should be exact and are not"),
        (EXACT, "hold exactly"),
        (NO_ERROR, "have no error to test with"),
        (FILLS_RING, "do not apply, as the light cone fills the ring"),
    ]:
        if count[status]:
            parts.append(f"{count[status]} {words}")
    return passed, f"Sum rules{'' if passed else ' FAIL'}: {'; '.join(parts) or 'none is known'}."


def _compare(
    name: str,
    s: StructureFunction,
    factor: np.ndarray,
    expected: Array,
    doubt: Array,
    applies: bool,
) -> list[SumRule]:
    value = s.width * (s.value @ factor)
    error = jackknife_error(value, s.width * (s.replicas @ factor), s.weights)
    error = np.hypot(error, doubt)
    rounding, groups = _ROUNDING * max(1, int(abs(1 * factor).max())), effective_groups(s.weights)
    rules = []
    for a, b in np.ndindex(value.shape):
        if not applies:
            rules.append(SumRule(s.lag, name, a, b, FILLS_RING, expected[a, b].item()))
            continue
        found, noise, exact = (array[a, b].item() for array in (value, error, expected))
        deviation = math.nan
        if noise > rounding:
            status, deviation = TESTED, (found - exact) / noise
        elif abs(found - exact) <= rounding:
            status, noise = EXACT, 0.0
        else:
            status = NO_ERROR if math.isnan(noise) else VIOLATED
        rules.append(
            SumRule(s.lag, name, a, b, status, exact, found, noise, deviation, round(groups))
        )
    return rules
