"""Parameters of the paper's model that mimic a Hamiltonian chain's v, G+++ and G0++."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares, minimize

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.model import Model, paper_model
from tlmpi.physics.moves import event_rate

STEPS = 40  # of each optimiser, from each start
FILLINGS = (0.05, 0.95)  # rho / m
FASTEST = 100.0  # a, m b and m d, in units of the largest target
MATCHED = 1e-9  # of each target, or of a hundredth of the largest if that is more


def design_chain(
    v: float, g_self: float, g_heat: float, m: int, seed: int, starts: int
) -> dict[str, float]:
    """Arguments of `paper_model` with this v, |G+++| and |G0++|, at the least event rate found."""
    if not 1e-30 < v < 1e30:
        raise TlmpiError(f"v = {v:g} is the speed of sound; give a number from 1e-30 to 1e30")
    if not abs(g_self) + abs(g_heat) < 1e30:
        raise TlmpiError(f"G+++ = {g_self:g} and G0++ = {g_heat:g} must be of size below 1e30")
    target = np.abs([v, g_self, g_heat])
    unit, random = target.max(), np.random.default_rng(seed)
    # The event rate has corners at b = 0 and d = 0, so each start keeps to one pair of signs.
    signs = itertools.cycle(itertools.product((1, -1), repeat=2))
    searches = [_Search(target / unit, m, next(signs), random) for _ in range(starts)]
    searches.sort(key=lambda search: search.cost(search.end))
    for search in searches:
        rounded = search.roundings() if search.miss(search.end) < 1e-4 else ()
        if matched := [x for x in rounded if search.miss(x) < MATCHED]:
            best = search.parameters(min(matched, key=search.cost), unit)
            return {key: float(f"{value:.12g}") for key, value in best.items()}
    nearest = min(searches, key=lambda search: search.miss(search.end))
    near = abs(chain_values(nearest.model(nearest.end))) * unit
    raise TlmpiError(
        f"no model with v = {v:g}, |G+++| = {target[1]:g} and |G0++| = {target[2]:g} came of "
        f"{starts} start(s), with rates up to {FASTEST * unit:g}. The nearest has "
        f"v = {near[0]:.6g}, |G+++| = {near[1]:.6g} and |G0++| = {near[2]:.6g}; ask for values "
        "nearer to these, raise --starts, or try another --seed"
    )


def chain_values(model: Model) -> Array:
    """v, G+++ and G0++ of a three-lane model."""
    fluid = hydrodynamics(model)
    return np.array([fluid.velocities[2], fluid.G[2, 2, 2], fluid.G[1, 2, 2]])


class _Search:
    """One start and the `end` of its way down, with x = (a, m |b|, m |d|, rho / m, rho0 / m)."""

    low = np.array([0, 1e-6, 0, FILLINGS[0], FILLINGS[0]])
    high = np.array([FASTEST, FASTEST, FASTEST, FILLINGS[1], FILLINGS[1]])

    def __init__(
        self, target: Array, m: int, signs: tuple[int, ...], random: np.random.Generator
    ) -> None:
        self.m, self.signs = m, signs
        start = np.concatenate([random.uniform(0.1, 3, 3), random.uniform(*FILLINGS, 2)])
        self.target = np.copysign(target, chain_values(self.model(start)))
        self.end = self._descend(start)

    def parameters(self, x: Array, unit: float = 1.0) -> dict[str, float]:
        a, b, d, rho, rho0 = np.clip(x, self.low, self.high)
        b, d = np.array([b, d]) * self.signs * unit / self.m + 0.0
        return {"a": a * unit, "b": b, "d": d, "rho": rho * self.m, "rho0": rho0 * self.m}

    def model(self, x: Array) -> Model:
        return paper_model(m=self.m, **self.parameters(x))

    def cost(self, x: Array) -> float:
        return math.log(event_rate(self.model(x)))

    def errors(self, x: Array) -> Array:
        return (chain_values(self.model(x)) - self.target) / np.maximum(abs(self.target), 0.01)

    def miss(self, x: Array) -> float:
        return float(abs(self.errors(x)).max())

    def _descend(self, start: Array) -> Array:
        """Meet the targets, then lower the event rate while they hold."""
        x = least_squares(self.errors, start, bounds=(self.low, self.high), max_nfev=STEPS).x
        if self.miss(x) > 1e-2:
            return x
        cheaper = minimize(
            self.cost,
            x,
            method="SLSQP",
            bounds=list(zip(self.low, self.high, strict=True)),
            constraints={"type": "eq", "fun": self.errors},
            options={"maxiter": STEPS},
        ).x
        good = np.isfinite(cheaper).all() and self.miss(cheaper) < max(1e-5, self.miss(x))
        return np.clip(cheaper, self.low, self.high) if good else x

    def roundings(self) -> Iterator[Array]:
        """The end's four neighbours with densities of three decimals, and a, b, d solved anew."""
        steps = 1000 * self.m
        for up in itertools.product((0, 1), repeat=2):
            fillings = (np.floor(self.end[3:] * steps) + up) / steps
            found = least_squares(
                lambda rates, fillings=fillings: self.errors(np.concatenate([rates, fillings])),
                self.end[:3],
                bounds=(self.low[:3], self.high[:3]),
                method="dogbox",
                xtol=1e-15,
                ftol=None,
                gtol=1e-15,
                max_nfev=STEPS,
            )
            yield np.concatenate([found.x, fillings])
