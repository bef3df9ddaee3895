"""A run takes more lags, and runs with other lags or origins merge."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from helpers import plan_of, result_of, same_sums, sums_of
from launching import QUICK, sets, stop_after, tlmpi
from tlmpi.cli import main
from tlmpi.storage.hdf5 import read_result, write_result
from tlmpi_analysis import load

STORED = Path(__file__).parents[1] / "data"

pytestmark = pytest.mark.filterwarnings("ignore:Errors")


def test_more_lags_keep_the_old_sums_through_a_stop_and_a_higher_P(output):
    more = ["demo", *sets(QUICK | {"lags": "[1,3,8,20,30]"})]
    straight = output.with_name("straight.h5")
    for path in (output, straight):
        write_result(path, old := result_of(plan_of(**QUICK)))
    status, text = tlmpi(*more, "-o", output, patch=stop_after(20))
    assert status == 75 and "adding lags" in text
    assert "extension of this result is unfinished" in load(output).notes[0]
    assert tlmpi(*more, "-o", output)[0] == 0
    new = read_result(output)
    assert (
        set(new.completeness().values()) == {1} and new.plan.P == 200 and not load(output).notes[1:]
    )
    assert all(map(np.array_equal, sums_of(new.tally)[1:4], sums_of(old.tally)))
    assert "already finished" in tlmpi(*more, "-o", output)[1]
    for path in (output, straight):
        assert tlmpi(*more, "--set=P=230", "-o", path)[0] == 0
    assert same_sums(read_result(output).tally, read_result(straight).tally)
    status, text = tlmpi("demo", *sets(QUICK | {"P": 230}), "-o", output)
    assert status == 1 and "which may only be added to" in text


@pytest.mark.parametrize("folder", ["format-1", "format-2", "format-3"])
def test_a_released_result_takes_a_lag_and_a_higher_P_and_merges(folder, output):
    config, stored = str(STORED / folder / "run.toml"), STORED / folder / "finished.h5"
    old = read_result(Path(shutil.copy(stored, output)))
    lags = f"--set=lags={[0.25, *old.plan.experiment.lags]}"
    assert tlmpi(config, lags, "-o", output)[0] == 0
    kept = sums_of(read_result(output).tally)[1:]
    for now, then in zip(kept, sums_of(old.tally), strict=True):
        assert np.array_equal(now[: len(then)], then)
    assert tlmpi(config, lags, f"--set=P={old.plan.P + 7}", "-o", output)[0] == 0
    assert tlmpi(config, "--set=seed=8", "-o", new := output.with_name("new.h5"))[0] == 0
    assert main(["merge", str(output), str(new), "-o", str(both := new.with_name("m.h5"))]) == 0
    assert load(both).P == 2 * old.plan.P + 7 and not load(both).partial


def test_runs_with_other_lags_and_origins_merge_lag_by_lag(tmp_path, output):
    changes = {}, {"seed": 2, "lags": "[8,11]", "M": 9, "tau": 2, "P": 64}
    parts = [result_of(plan_of(**QUICK | change)) for change in changes]
    names = [str(tmp_path / f"{number}.h5") for number in range(2)]
    for name, part in zip(names, parts, strict=True):
        write_result(Path(name), part)
    assert main(["merge", *names, "-o", str(output)]) == 0
    run = load(output)
    assert run.lags == (3, 8, 11, 20) and not run.partial and run.P == 264
    a, b, both = (one.structure_function(8) for one in (*map(load, names), run))
    weights = a.weights.sum(), b.weights.sum()
    assert np.allclose(both.value, np.average([a.value, b.value], axis=0, weights=weights))
    assert np.array_equal(
        run.structure_function(3).value, load(names[0]).structure_function(3).value
    )


def test_windows_that_differ_merge_to_the_bins_in_both(tmp_path, output):
    settings = QUICK | {"lags": "[8]", "ensemble": "canonical"}
    plan = plan_of(**settings, seed=2)
    (grid,) = plan.experiment.grids
    moved = replace(
        plan.experiment, grids=(replace(grid, first=grid.first + 2, shapes=grid.shapes[:1]),)
    )
    names = [str(tmp_path / name) for name in ("a.h5", "b.h5")]
    write_result(Path(names[0]), result_of(plan_of(**settings)))
    write_result(Path(names[1]), result_of(replace(plan, experiment=moved)))
    assert main(["merge", *names, "-o", str(output)]) == 0
    a, b, both = (load(name).structure_function(8) for name in (*names, output))
    assert np.array_equal(both.x, a.x[2:])
    assert np.allclose(both.value, (a.value[..., 2:] + b.value[..., :-2]) / 2)
