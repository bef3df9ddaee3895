"""The ring, the origins and the configurations of a run that leaves them out."""

import math
from dataclasses import replace

from tlmpi.config.run_table import CURRENTS, RunSettings
from tlmpi.config.schema import Config
from tlmpi.errors import TlmpiError
from tlmpi.limits import MOST_BATCHES, MOST_SITES
from tlmpi.physics.peak_sizes import FREE_WIDTHS, PeakSizes
from tlmpi.physics.rules.model import Rules
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.independence import FEWEST_GROUPS, Sharing
from tlmpi.plan.noise import MEMORY, sample_variance, stage_variance
from tlmpi.plan.staging import narrowest_that_pays, widths_for
from tlmpi.seams import System, system_of

SHORTEST_RING = 64
RING_WIDTHS = 16  # of the widest peak, at least, so that its fits have their full range
# Rings have one of these times a power of two: bins then tile them, and their FFTs are fast.
RING_FACTORS = (8, 9, 10, 12, 14, 15)
MOST_SETTLED_ORIGINS = 16  # that follow the first, for the sake of a warm-up
_TRIAL_RING = 2**20  # on which theory is asked before there is a ring


def require_theory(system: System | None, run: RunSettings, reason: str = "") -> PeakSizes:
    """Refuse to choose sizes where nothing tells how wide the peaks are."""
    if system and (equilibrium := system.sampled_equilibrium):
        return equilibrium.sizes
    missing = run.left_out
    raise TlmpiError(
        f"[run] lacks {', '.join(missing)}, and tlmpi can choose sizes only from a theory. This "
        f"run has none: {system.why_no_modes if system else reason}. Add a line such as "
        f"`{missing[0]} = ...` for each; docs/sizes.md says how to choose them"
    )


def needed_ring(config: Config) -> float:
    """The sites that the longest lag needs. Fixed numbers need more, to keep their bias small."""
    model, run = config.model, config.require_run()
    if isinstance(model, Rules) and model.unevenness:
        require_theory(None, run, model.unevenness)
    if isinstance(model, Rules) and model.depends_on_length:
        raise TlmpiError(
            "[run] lacks L, and tlmpi can choose sizes only from a theory. This run has none "
            "without it: its rates depend on L. Add a line such as `L = ...`"
        )
    if run.start not in (None, "stationary", "random"):  # it may not fit the trial ring
        require_theory(None, run, "it does not start in the stationary state")
    trial = system_of(
        model, _TRIAL_RING, run.ensemble, run.warm_up, run.start, None, config.measurement
    )
    sizes, lag = require_theory(trial, run), run.lags[-1]
    width = sizes.widest(lag)
    L = max(sizes.light_cone(lag) + FREE_WIDTHS * width, RING_WIDTHS * width, SHORTEST_RING)
    if run.asks_for(CURRENTS):  # the ring takes about the share width / L of their variance
        L = max(L, width / run.wanted_error)
    L = max(L, 2 * (run.resolution or 0), 1 + (run.bond or 0))
    while L < MOST_SITES and abs(sizes.ring_bias(lag, L)).max() > run.wanted_error:
        L *= 1.05
    if not L <= MOST_SITES:
        raise TlmpiError(
            f"the lag {lag:g} needs a ring of {L:.2g} sites, and the limit is 2^40; lower it"
        )
    return float(f"{L:.6g}")


def round_ring(least: float) -> int:
    unit = 2 ** int(math.log2(least / RING_FACTORS[0]))
    return next(unit * k for k in (*RING_FACTORS, 2 * RING_FACTORS[0]) if unit * k >= least)


def choose_origins(system: System, run: RunSettings, P: int | None) -> tuple[int, float]:
    """(M, tau). A fresh configuration tells more than a later origin, so a free P leaves M = 1."""
    lag = run.lags[-1]
    M, tau = run.M or 1, run.tau or float(f"{lag / 2:.2g}") or 1.0
    if system.warm_up and system.measurement and run.M != 1:
        M, tau = _after_warm_up(system.warm_up, run)
    if run.M is None and P and lag:
        variance = sample_variance(require_theory(system, run), lag, system.L)
        needed = float(f"{variance / P / run.wanted_error**2:.3g}")
        M = max(M, 1 + round((needed - 1) * max(1.0, MEMORY * lag / tau)))
    return M, run.tau or (tau if M > 1 else 1.0)


def _after_warm_up(warm_up: float, run: RunSettings) -> tuple[int, float]:
    """(M, tau) of origins that span the warm-up, which shares out its cost and lets it be checked.

    Grids leave out origins that are nearer than an eighth of a lag.
    """
    lag = run.lags[-1]
    tau = max(min(lag / 2, warm_up), lag / 8, warm_up / MOST_SETTLED_ORIGINS)
    tau = run.tau or float(f"{tau:.2g}")
    return run.M or 1 + min(MOST_SETTLED_ORIGINS, max(1, round(warm_up / tau))), tau


def choose_configurations(experiment: Experiment, precision: float, batch: int | None) -> int:
    """P: the whole batches that reach `precision` soonest, and no fewer than 16."""
    rules, longest = Sharing(experiment.system, whole_batches=True), experiment.grids[-1:]
    options = []
    for width in [batch] if batch else widths_for(experiment):
        one = rules.stage(width, experiment.tau, longest, 0, width)
        batches = float(f"{stage_variance(experiment, one) / precision**2:.3g}")
        options.append(replace(one, P=width * max(FEWEST_GROUPS, math.ceil(batches))))
    if (best := narrowest_that_pays(experiment, options)).batches > MOST_BATCHES:
        raise TlmpiError(
            f"precision = {precision:g} needs {best.batches:.2g} batches, and the limit is "
            f"{MOST_BATCHES}; ask for less, or set a larger L"
        )
    return best.P
