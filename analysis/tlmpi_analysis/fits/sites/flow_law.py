"""The law that the flow of one conserved field tends to, from a step or a flat start.

With the current j(rho) and the compressibility K of the stationary states, KPZ scaling theory gives

    J = j t + sign(j'') (Gamma t)^(1/3) chi,    Gamma = |j''| K^2 / 2.

From a step, chi has the GUE law, at the density whose characteristic stays on the bond. From a flat
start, it is 2^(-2/3) times a number with the GOE law.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from tlmpi.arrays import Array
from tlmpi.physics.hydrodynamics import Hydrodynamics, hydrodynamics
from tlmpi.physics.model import Model
from tlmpi.physics.rules.levels import RuleDynamics
from tlmpi.physics.rules.survey import survey_at
from tlmpi.physics.starts import Placed
from tlmpi.seams import System
from tlmpi_analysis.scaling.tracy_widom import CUMULANTS, GOE, GUE

_LONGEST_PERIOD, _FEWEST_PERIODS = 32, 4  # of a pattern that counts as flat
_GRID = 0.5 - 0.499 * np.cos(np.linspace(0, np.pi, 32))  # between the two densities of a step
_WIDTHS = 3  # correlation lengths, at least, from the bond to where the start ceases to go on
_KPZ_WIDTH = 0.71  # a peak's standard deviation, over (lambda t)^(2/3)
_NOTHING = 1e-6  # of the event rate: a curvature, or a difference of currents

States = Callable[[float], Hydrodynamics | None]  # by the field's density


@dataclass(frozen=True)
class FlowLaw:
    """J = current * t + (rate * t)^(1/3) chi for long times, where chi has the law `name`."""

    name: str
    density: float  # of the field, at the bond
    current: float
    rate: float  # with the sign of j''
    last_time: float  # until which the ring is as good as an infinite line
    crossover: float  # the time from which a peak spreads more by KPZ than by diffusion, roughly
    flow: int  # the field's, among those that were counted

    def scale(self, t: float) -> float:
        return math.cbrt(self.rate * t)

    def cumulants(self, t: float) -> tuple[float, float, float, float]:
        """The mean, variance, skewness and excess kurtosis."""
        (mean, variance, skewness, kurtosis), scale = CUMULANTS[self.name], self.scale(t)
        skewness = math.copysign(skewness, scale)
        return self.current * t + scale * mean, scale**2 * variance, skewness, kurtosis


def flow_law(system: System) -> FlowLaw | None:
    """None unless the run has such a start, one field, and a theory at all densities involved."""
    start, bond = system.start, system.bond
    if bond is None or system.settles or not (system.is_uniform and isinstance(start, Placed)):
        return None
    if (profile := start.profile) is None:
        return None
    profile = np.roll(profile, -bond, axis=1)
    (left, behind), (right, ahead) = _side(profile[:, ::-1]), _side(profile)
    flat = start.is_definite and ahead == system.L and system.L % right.shape[1] == 0
    if not (behind and ahead and (found := _states(system, profile, right if flat else None))):
        return None
    states, field = found
    flow = int(field.argmax()) if np.count_nonzero(field) == 1 else system.dynamics.flows - 1
    before, after = (float(field @ side.mean(axis=1)) for side in (left, right))
    nothing = _NOTHING * system.dynamics.single.rate
    density, speed = (after, 0.0) if flat else _on_the_bond(states, before, after, nothing)
    if not ((fluid := states(density)) and abs(curvature := fluid.hessians.item()) > nothing):
        return None
    K, D = fluid.K.item(), fluid.bare_diffusion.item()
    reach, scale = system.L / 2 if flat else min(behind, ahead), math.sqrt(2 * K) * abs(curvature)
    limits = (reach / _WIDTHS) ** 1.5 / scale, (reach / _WIDTHS) ** 2 / (2 * D)
    last_time = min(*limits, reach / speed if speed else math.inf)
    crossover = (2 * D) ** 3 / _KPZ_WIDTH**6 / scale**4
    name, rate = GOE if flat else GUE, curvature * K**2 / (8 if flat else 2)
    return FlowLaw(name, density, fluid.currents.item(), rate, last_time, crossover, flow)


def _side(profile: Array) -> tuple[Array, int]:
    """(the pattern with which it begins, the sites for which that goes on); 0 if there is none."""
    L, best = profile.shape[1], (profile[:, :1], 0)
    for period in range(1, min(_LONGEST_PERIOD, L // _FEWEST_PERIODS) + 1):
        breaks = np.flatnonzero((profile[:, period:] != profile[:, :-period]).any(axis=0))
        sites = period + int(breaks[0]) if len(breaks) else L
        if sites > best[1] and sites >= _FEWEST_PERIODS * period:
            best = profile[:, :period], sites
    return best


def _states(system: System, profile: Array, pattern: Array | None) -> tuple[States, Array] | None:
    """The stationary states, and the field as [species]. `pattern` is that of a flat start."""
    model, dynamics = system.model, system.dynamics
    if isinstance(model, Model):

        def of_lane(rho: float) -> Hydrodynamics | None:
            return hydrodynamics(replace(model, densities=(rho,))) if 0 < rho < model.m else None

        return (of_lane, np.ones(1)) if model.lanes == 1 else None
    assert isinstance(dynamics, RuleDynamics)
    if len((process := dynamics.process).fields) != 1:
        return None
    survey = survey_at(process, tuple(profile.mean(axis=1).tolist()))
    if survey.obstacle or not (fluid := survey.fluid):
        return None
    if not (language := fluid.chain.language).is_full:  # a start outside it may never enter it
        if pattern is None:
            return None
        cells = np.zeros((pattern.shape[1], process.lanes), np.int8)
        for (lane, state), present in zip(process.species, pattern, strict=True):
            cells[present > 0, lane] = state
        if not language.allows(cells.reshape(1, -1))[0]:
            return None

    def of_rules(rho: float) -> Hydrodynamics | None:
        there = fluid.at(np.array([rho])) if math.isfinite(rho) else None
        return there.hydrodynamics if there else None

    return of_rules, process.fields[0].astype(float)


def _on_the_bond(states: States, left: float, right: float, nothing: float) -> tuple[float, float]:
    """(the density that a step leaves there, the fastest speed in it). NaN unless that is in a fan.

    The current through the bond is the largest between the two densities if the left is the
    higher, and else the least. It must be reached once, and at neither end.
    """
    densities, sign = right + (left - right) * _GRID, math.copysign(1, left - right)
    fluids = list(filter(None, map(states, densities))) if left != right else []
    if len(fluids) < len(densities):
        return math.nan, math.nan

    def at(rho: float, name: str) -> float:
        return float(getattr(states(rho), name).item())

    velocities = np.array([fluid.velocities.item() for fluid in fluids])
    turns = np.flatnonzero((velocities[:-1] > 0) & (velocities[1:] <= 0))
    still = [brentq(at, *densities[k : k + 2], args=("velocities",), xtol=1e-13) for k in turns]
    ends = [(sign * fluids[k].currents.item(), math.nan) for k in (0, -1)]
    best, second, *_ = sorted([(sign * at(x, "currents"), x) for x in still] + ends, reverse=True)
    return best[1] if best[0] > second[0] + nothing else math.nan, float(abs(velocities).max())
