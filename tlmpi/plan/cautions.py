"""What a user should know of a plan before spending the time."""

import math
from collections.abc import Callable

from tlmpi.config.run_table import RunSettings
from tlmpi.physics.ensembles import CURE, NOTABLE_BIAS, SLIGHT_BIAS, missing_variance
from tlmpi.physics.universality import DIFFUSIVE
from tlmpi.plan.advice import costly_settings
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.independence import FEWEST_GROUPS
from tlmpi.plan.old_plans import doubtful_errors


def cautions(
    plan: Plan,
    share_left: float | None = None,
    run: RunSettings | None = None,
    seconds: Callable[[Plan], float] | None = None,
) -> list[str]:
    """The further arguments are those of `costly_settings`."""
    experiment, stage = plan.experiment, min(plan.stages, key=lambda stage: stage.groups)
    L, equilibrium = experiment.L, experiment.system.sampled_equilibrium
    said = [f"note: {note}" for note in experiment.system.notes]
    said += _without_theory(experiment)
    if measurement := experiment.system.measurement:
        said += [f"warning: {warning}" for warning in measurement.warnings]
    bias, words = ring_bias(experiment)
    if bias >= NOTABLE_BIAS:
        said.append(f"note: on so short a ring, fixed particle numbers {words}")
    said += [f"warning: {doubt}" for doubt in doubtful_errors(plan)]
    meeting = equilibrium.meeting_time if equilibrium else math.inf
    if late := [lag for lag in experiment.lags if lag > meeting]:
        listed = [f"{lag:.12g}" for lag in late]
        if len(listed) > 6:
            listed[2:-1] = ["..."]
        said.append(
            "warning: the ring is too short for lag(s) "
            f"{', '.join(listed)}: the modes meet round it at t = "
            f"{meeting:.6g}; L = {int(L * late[-1] / meeting) + 1} or more keeps them apart"
        )
    if stage.P == 1:
        said.append(
            "warning: P = 1 gives no error bars: they come from the scatter between configurations"
        )
    elif stage.groups < min(FEWEST_GROUPS, stage.P) and stage.parts == 1 and stage.batch > 1:
        errors = "unreliable" if stage.groups > 1 else "NaN"
        said.append(
            f"warning: batch = {stage.batch} is too wide for true error bars. For what this run "
            f"measures, the configurations of a batch are correlated, which leaves "
            f"{stage.groups} independent group(s), so the errors will be {errors}; "
            f'set batch = "auto", or raise P to {FEWEST_GROUPS * stage.batch}'
        )
    return said + costly_settings(plan, share_left, run, seconds)


def _without_theory(experiment: Experiment) -> list[str]:
    system, said = experiment.system, []
    if experiment.grids[0].bins and system.why_no_modes:
        said.append(
            f"note: this run gives S between the species, and no verdict: {system.why_no_modes}"
        )
    if not (system.start.stationary or system.settles) and experiment.M > 1:
        said.append(
            f"warning: M = {experiment.M} is not used. Without warm_up, the start is the only "
            "origin, and the lags are times; for a stationary state, add warm_up"
        )
    if system.settles and experiment.M == 1:
        said.append(
            "warning: with M = 1 nothing can tell whether the warm-up was long enough; set M and "
            "tau so that the origins span about as long as warm_up"
        )
    return said


def start_in_words(experiment: Experiment) -> str:
    """With a slight bias. A larger one is among the cautions."""
    bias, words = ring_bias(experiment)
    system, slight = experiment.system, SLIGHT_BIAS <= bias < NOTABLE_BIAS
    warm_up = f"; then a warm-up of {system.warm_up:.12g}" if system.warm_up else ""
    return system.start.words + f", which {words}" * slight + warm_up


def ring_bias(experiment: Experiment) -> tuple[float, str]:
    """The most by which fixed particle numbers lower a scale, and that in words, with the cure."""
    if not (equilibrium := experiment.system.sampled_equilibrium):
        return 0.0, ""
    lag, sizes = experiment.lags[-1], equilibrium.sizes
    biases = -sizes.ring_bias(lag)
    bias = float(biases.max())
    mode = int((biases >= 0.999 * bias).argmax())
    loss = f"the scale of mode {mode} by about {bias:.1%}"
    if lag and sizes.modes and sizes.modes[mode].kind == DIFFUSIVE:  # theory only guesses its D
        missing = missing_variance(sizes.fluid, mode, sizes.widths(lag)[mode], lag, experiment.L)
        loss = f"the D of mode {mode} by {missing / (2 * lag):.2g}, or roughly {bias:.1%},"
    return bias, f"lower {loss} at lag {lag:.12g}; {CURE} has no such bias"
