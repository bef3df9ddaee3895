"""What a user should know of a plan before spending the time."""

from tlmpi.physics.peak_sizes import meeting_time
from tlmpi.plan.advice import costly_settings
from tlmpi.plan.experiment import Plan
from tlmpi.plan.independence import FEWEST_GROUPS


def cautions(plan: Plan, share_left: float | None = None) -> list[str]:
    """`share_left` is as for `costly_settings`."""
    experiment, source = plan.experiment, min(plan.sources, key=lambda source: source.groups)
    model, L = experiment.model, experiment.L
    said = [f"note: {note}" for note in model.rounding_notes(L)]
    meeting = meeting_time(model, L)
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
