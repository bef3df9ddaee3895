"""The sizes that tlmpi chose for a precision, in words."""

import math
from dataclasses import replace

from tlmpi.config.run_table import CURRENTS, RunSettings
from tlmpi.config.schema import Config
from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import CANONICAL
from tlmpi.plan.dealing import deal, load
from tlmpi.plan.experiment import Plan
from tlmpi.plan.independence import FEWEST_GROUPS
from tlmpi.plan.noise import MISSED, ROUGH, expected_error
from tlmpi.plan.planner import make_plan

SAME_TIME = 1.1
# The precisions that are offered, in each power of ten.
_STEPS = (*range(90, 40, -5), *range(40, 20, -2), *range(20, 9, -1))


def reasons(plan: Plan, run: RunSettings, begun: bool = False) -> list[str]:
    """A line on the error to expect, and one on each size that `run` leaves out.

    A run that has `begun` keeps its sizes, whatever the reasons for them were.
    """
    experiment, stage, left_out = plan.experiment, plan.stages[0], run.left_out
    if not (left_out and (equilibrium := experiment.system.sampled_equilibrium)):
        return []
    lag, sizes, error = experiment.lags[-1], equilibrium.sizes, expected_error(plan)
    expect = f"expect {_percent(error)} in the noisiest scale at lag {lag:.12g}"
    expect += ", and the measured theory's error besides" * bool(equilibrium.doubts)
    if begun:
        return ["L, M, tau and the width of a batch stay as the run began", *[expect] * bool(lag)]
    said = ["the least that give true error bars, since lag 0 has no scale"]
    if lag:
        aim = f" for precision = {run.wanted_error:g}" * run.aims_at_precision
        said = [f"chosen{aim}: {expect}"]
    if "L" in left_out:
        cone, width = sizes.light_cone(lag), sizes.widest(lag)
        held = f"the light cone of {cone:.0f} sites and " * (cone >= 1)
        held += f"the tails of peaks up to {width:.0f} wide"
        bias = ", and keeps the bias of fixed numbers small" * (run.ensemble == CANONICAL)
        bias += ", and takes little from the currents" * run.asks_for(CURRENTS)
        said.append(f"L = {experiment.L} holds {held}{bias}")
    if "M" in left_out and "P" in left_out and experiment.M == 1:
        said.append("M = 1, since a fresh configuration tells more than a later origin")
    elif "M" in left_out and "P" in left_out and experiment.system.measurement:
        said.append(f"M = {experiment.M} origins span the warm-up, so that the run can check it")
    elif "M" in left_out:
        said.append(f"M = {experiment.M} is what P = {plan.P} configurations need")
    if "tau" in left_out and experiment.M > 1:
        said.append(f"tau = {experiment.tau:.12g}, since closer origins repeat each other")
    if "P" in left_out:
        fewest = ", the fewest for true error bars" * (stage.batches == FEWEST_GROUPS)
        gap = stage.timings[-1].shift
        shifts = f"; shifts {gap:g} apart reach that error soonest" * bool(lag and gap < math.inf)
        said.append(f"P = {plan.P} is {stage.batches} whole batches{fewest}{shifts}")
    return said


def unmet_precision(plan: Plan, run: RunSettings) -> list[str]:
    """A sentence, if the config's precision cannot act on this run."""
    if run.precision is None:
        return []
    if not (equilibrium := plan.experiment.system.sampled_equilibrium):
        return ["note: precision is not used, since this run has no modes; P sets its errors"]
    measurement = plan.experiment.system.measurement
    if measurement and measurement.precision > MISSED * run.precision:
        return [
            f"note: this run's hydrodynamics were measured to precision = "
            f"{measurement.precision:g}, and stay so. That limits its scales and their ratios; a "
            "new run can measure them more finely"
        ]
    if (lag := plan.experiment.lags[-1]) and not equilibrium.sizes.is_smooth(lag):
        return [f"warning: precision may be missed: at lag {lag:.12g}, {ROUGH}"]
    if run.P == "auto":
        return []
    error, way_out = expected_error(plan), 'set P = "auto" to let precision choose it'
    if not run.left_out:
        use = "serves only the theory" if measurement else "is not used"
        return [
            f"note: precision {use}, since every size is given. Expect {_percent(error)} in "
            f"the noisiest scale; {way_out}"
        ]
    missed = (
        f"warning: with P = {plan.P} and M = {plan.experiment.M}, expect {_percent(error)} in the "
        f"noisiest scale, and not precision = {run.precision:g}; {way_out}"
    )
    return [missed] * (error > MISSED * run.precision)


def within_reach(config: Config, plan: Plan, ranks: int) -> str:
    """The finest precision that so many ranks would finish as soon as they do this plan."""
    run, error, shares = config.require_run(), expected_error(plan), deal(plan, ranks)
    if not error:
        return "lag 0 has no scale for precision to act on"
    allowed, said = SAME_TIME * load(shares[0]), "no finer precision in the same time"
    power = math.floor(math.log10(error))
    offers = (float(f"{step}e{power - k}") for k in range(1, 6) for step in _STEPS)
    ring = replace(run, L=plan.experiment.L, seed=plan.seeds[0])
    for precision in (one for one in offers if one < min(error, run.wanted_error)):
        try:
            finer = deal(make_plan(replace(config, run=replace(ring, precision=precision))), ranks)
        except TlmpiError:  # beyond the limits
            break
        if load(finer[0]) <= allowed:
            busy = f"{len(finer)} of {ranks} ranks busy"
            said = f"in the same time, precision = {precision:g}, which keeps {busy}"
        elif len(finer) == ranks:
            break
    return said


def _percent(error: float) -> str:
    return f"{float(f'{100 * error:.2g}'):g}%"
