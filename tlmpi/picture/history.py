"""One configuration at evenly spaced times, by species or by mode, at a picture's resolution."""

import secrets
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmpi.arrays import Array
from tlmpi.config.schema import Config, overridden_keys
from tlmpi.errors import TlmpiError
from tlmpi.observables.mode_basis import ModeBasis
from tlmpi.physics.rules.model import Rules
from tlmpi.runner.snapshots import snapshots
from tlmpi.seams import System, system_of

SPECIES, MODE = "species", "mode"
ROWS, MOST_COLUMNS = 500, 1000
_FEWEST_ROWS, _MOST_SITES = 100, 10**7  # a long ring gets fewer rows, as each reads all its sites
USUAL_SITES = 500
_CROSSINGS = 2  # the default time, over that in which a lane's clock ticks L times
_MOST_EVENTS = 3e8  # in the default time: a few seconds
_SMOOTHING = 1 / 150  # of the ring: the standard deviation of the Gaussian that smooths a mode


@dataclass(frozen=True, eq=False)
class History:
    system: System
    by: str  # SPECIES or MODE
    seed: int
    times: Array
    sites: Array  # the middle of each column
    values: Array  # [time, species or mode, column]: a density, or a mode in standard deviations


def system_for(config: Config) -> System:
    """On the config's sites, unless they are many and any other number would do as well."""
    model, run = config.model, config.run
    L, start, ensemble = (run.L, run.start, run.ensemble) if run else (None, None, None)
    if isinstance(model, Rules) and not L:
        L = next((len(x.listed) for x in model.site_values.values() if x.listed), None)
    matters = isinstance(model, Rules) and (model.unevenness or model.depends_on_length)
    matters = matters or start is not None or "L" in overridden_keys(config.text)
    sites = L if L and (matters or L <= MOST_COLUMNS) else USUAL_SITES
    return system_of(model, sites, ensemble, None, start, measurement=config.measurement)


def usual_span(config: Config, system: System) -> float:
    """The config's last lag if its lags are times since the start, and else some crossings."""
    run, rate = config.run, system.dynamics.single.rate
    span = _CROSSINGS * system.L * system.model.lanes / rate
    span *= 1 + system.is_open  # it has to fill first
    if run and run.start is not None and not system.start.stationary and run.warm_up is None:
        span = run.lags[-1] or span
    return float(f"{min(span, _MOST_EVENTS / system.L / rate):.2g}")


def history_of(
    system: System,
    by: str,
    span: tuple[float, float],
    seed: int | None,
    tell: Callable[[float], None],
) -> History:
    """`tell` hears the share of the work that is left."""
    seed = secrets.randbits(20) if seed is None else seed
    reduced = _modes(system) if by == MODE else np.asarray
    count = min(ROWS, max(_FEWEST_ROWS, _MOST_SITES // system.L))
    edges = np.arange(0, system.L, -(-system.L // MOST_COLUMNS))
    sizes, times, rows = np.diff(edges, append=system.L), np.linspace(*span, count + 1), []
    model: Any = system.model
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a random start
        states = snapshots(
            model, system.L, times, 1, seed, system.initial, ensemble=system.ensemble
        )
    for time, (n,) in zip(times, states, strict=True):
        rows.append(np.add.reduceat(reduced(n), edges, axis=-1) / sizes)
        tell(1 - time / times[-1])
    return History(system, by, seed, times, edges + (sizes - 1) / 2, np.array(rows))


def _modes(system: System) -> Callable[[np.ndarray], Array]:
    """Site by site a mode is only noise. Smoothed, it shows the long waves that it carries."""
    if reason := system.why_no_theory:
        raise TlmpiError(f"there are no modes to draw, since {reason}; draw it by species")
    L, basis = system.L, ModeBasis(system)
    window = np.exp(-0.5 * (2 * np.pi * np.fft.rfftfreq(L) * _SMOOTHING * L) ** 2)
    window /= np.linalg.norm(np.fft.irfft(window, L))
    return lambda n: np.fft.irfft(np.fft.rfft(basis.of(n)) * window, L)
