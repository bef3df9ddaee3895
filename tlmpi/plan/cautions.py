"""What a user should know of a plan before spending the time."""

from tlmpi.physics.ensembles import CANONICAL, CURE, NOTABLE_BIAS, missing_variance
from tlmpi.physics.peak_sizes import meeting_time
from tlmpi.physics.universality import DIFFUSIVE
from tlmpi.plan.advice import costly_settings
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.independence import FEWEST_GROUPS
from tlmpi.plan.old_plans import doubtful_errors


def cautions(plan: Plan, share_left: float | None = None) -> list[str]:
    """`share_left` is as for `costly_settings`."""
    experiment, source = plan.experiment, min(plan.sources, key=lambda source: source.groups)
    model, L = experiment.model, experiment.L
    said = _fixed_numbers(experiment) if experiment.ensemble == CANONICAL else []
    said += [f"warning: {doubt}" for doubt in doubtful_errors(experiment, plan.sources)]
    meeting = meeting_time(model, L, experiment.ensemble)
    if late := [lag for lag in experiment.lags if lag > meeting]:
        listed = [f"{lag:.12g}" for lag in late]
        if len(listed) > 6:
            listed[2:-1] = ["..."]
        said.append(
            "warning: the ring is too short for lag(s) "
            f"{', '.join(listed)}: the modes meet round it at t = "
            f"{meeting:.6g}; L = {int(L * late[-1] / meeting) + 1} or more keeps them apart"
        )
    if source.P == 1:
        said.append(
            "warning: P = 1 gives no error bars: they come from the scatter between configurations"
        )
    elif source.groups < min(FEWEST_GROUPS, source.P) and source.parts == 1 and source.batch > 1:
        errors = "unreliable" if source.groups > 1 else "NaN"
        said.append(
            f"warning: batch = {source.batch} is too wide for true error bars. For what this run "
            f"measures, the configurations of a batch are correlated, which leaves "
            f"{source.groups} independent group(s), so the errors will be {errors}; "
            'set batch = "auto", or raise P to '
            f"{FEWEST_GROUPS * source.batch}"
        )
    return said + costly_settings(plan, share_left)


def ring_bias(experiment: Experiment) -> tuple[float, str]:
    """The most by which fixed particle numbers lower a scale, and that in words, with the cure."""
    lag, sizes = experiment.lags[-1], experiment.peak_sizes()
    biases = -sizes.ring_bias(lag)
    bias = float(biases.max())
    mode = int((biases >= 0.999 * bias).argmax())
    loss = f"the scale of mode {mode} by about {bias:.1%}"
    if lag and sizes.modes and sizes.modes[mode].kind == DIFFUSIVE:  # theory only guesses its D
        missing = missing_variance(sizes.fluid, mode, sizes.widths(lag)[mode], lag, experiment.L)
        loss = f"the D of mode {mode} by {missing / (2 * lag):.2g}, or roughly {bias:.1%},"
    return bias, f"lower {loss} at lag {lag:.12g}; {CURE} has no such bias"


def _fixed_numbers(experiment: Experiment) -> list[str]:
    said = [f"note: {note}" for note in experiment.model.rounding_notes(experiment.L)]
    bias, words = ring_bias(experiment)
    return said + [f"note: on so short a ring, fixed particle numbers {words}"] * (
        bias >= NOTABLE_BIAS
    )
