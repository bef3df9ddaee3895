"""Stated errors against the scatter over seeds: a quick version of benchmarks/error_bars.py."""

import numpy as np
import pytest
from scipy import stats

import error_bars
import repeats
from helpers import observed_run, plan_of, run_of, with_stage
from repeats import plans_of, runs
from tlmpi.plan.cautions import cautions
from tlmpi.plan.effort import run_effort


def tolerance(seeds):
    """20%, or 3.5 standard errors where so few seeds cannot tell that."""
    return max(0.2, 3.5 / np.sqrt(2 * seeds))


@pytest.mark.parametrize(
    ("preset", "settings", "seeds"),
    [
        ("example1", "L=400 P=256 M=1 lags=[2]", 80),
        ("tasep", "L=400 P=64 M=1 lags=[1]", 150),
        ("tasep", "L=2048 P=512 M=1 lags=[800]", 100),
        ("tasep", "L=2048 P=512 M=1 lags=[2000] left=[0.8]", 100),
    ],
    ids=["whole batches", "narrow ones", "parts", "weak asymmetry"],
)
def test_errors_match_the_scatter_over_seeds(preset, settings, seeds):
    for lag, ratios in error_bars.ratios(runs(preset, settings, range(seeds))).items():
        S, _, scale, _, _, moment = ratios
        assert np.isfinite([S, scale, moment]).all()
        assert np.nanmax(abs(np.array(ratios) - 1)) < tolerance(seeds), lag


def test_parts_of_a_wide_batch_would_give_false_errors_at_a_short_lag():
    plans = [
        plan_of("tasep", L=400, P=512, M=1, lags=[2], batch=512, seed=seed) for seed in range(30)
    ]
    ratios = error_bars.ratios(run_of(with_stage(plan, parts=32)) for plan in plans)
    assert ratios[2][0] < 1 - tolerance(len(plans))


def test_a_slow_lane_beside_a_fast_one_has_true_errors():
    """All of a batch share the count of its few events, however often they are shifted."""
    lanes = "densities=[0.5,0.5] right=[1,0.002] left=[1,0.002]"
    found = []
    for seed in range(seeds := 100):
        (plan,) = plans_of("ssep", f"L=1024 P=256 M=1 lags=[500] {lanes}", seed)
        variance = observed_run(plan, "currents").currents(500).variance
        found.append((variance.value, variance.error))
    values, errors = np.moveaxis(found, 1, 0)
    ratios = np.sqrt((errors**2).mean(axis=0) / values.var(axis=0, ddof=1))
    assert abs(ratios - 1).max() < tolerance(seeds)


def test_a_pilot_that_is_merged_in_leaves_the_errors_nearly_as_they_were():
    """It adds 1.6% of the samples, and so changes the scatter by no more than about that."""
    logs = []
    for seed in range(12):
        production, pilot = plans_of("tasep", "L=1000 M=1 lags=[4] P=2048 + P=32", seed)
        both = (repeats.run_of(plans) for plans in ([production], [production, pilot]))
        alone, merged = (run.second_moment(4).error[0] for run in both)
        logs.append(np.log(merged / alone))
    assert abs(np.mean(logs)) < 2 * 0.016 + 4 * stats.sem(logs)


def test_small_groups_do_not_make_up_for_too_few_large_ones():
    settings = "L=100 M=1 lags=[4] P=2048 batch=512 + P=32 batch=2"
    run = repeats.run_of(plans_of("tasep", settings, 0))
    with pytest.warns(UserWarning, match="20 groups so unequal that they count as 4"):
        run.structure_function(4)


def test_stages_do_not_give_up_more_in_error_than_they_save_in_time():
    model = "densities=[0.4] right=[1] left=[0.3] L=20 P=512 M=400 tau=2 resolution=1 lags=[0.5,2]"
    (automatic,), (by_hand,) = (
        plans_of("tasep", model + batch, seed) for seed, batch in enumerate(["", " batch=32"])
    )
    errors = (run_of(plan).structure_function(0.5).error for plan in (automatic, by_hand))
    efforts = (run_effort(plan.experiment, plan.stages) for plan in (automatic, by_hand))
    mine, theirs = (e.max() * np.sqrt(t) for e, t in zip(errors, efforts, strict=True))
    assert np.log(mine / theirs) < 3 * 0.18 * np.sqrt(2)  # each error is itself good to 18%
    assert not any("batch" in note for note in cautions(by_hand))
