"""Models with no known stationary state: the check of their warm-up, and their report."""

import json
import warnings

import numpy as np
import pytest
import xarray

from helpers import plan_for, run_of
from plain_rules import abc, ahr, lane_changes
from tlmpi import Rules, TlmpiError, simulate
from tlmpi.plan.cautions import cautions
from tlmpi_analysis import analyse, compare, figures, load
from tlmpi_analysis.cli import main
from tlmpi_analysis.report import tables

SIZES = {"L": 24, "P": 2048, "M": 4, "tau": 5.0, "lags": [2.0]}


def test_a_run_needs_a_warm_up_only_without_a_measure():
    with pytest.raises(TlmpiError, match=r"no product or Markov measure.* add warm_up"):
        plan_for(abc(0.5))
    assert run_of(plan_for(ahr(), warm_up=3.0)).warm_up_check is None


@pytest.mark.parametrize(
    ("model", "quantity"),
    [(abc(0.3), "S["), (Rules({"10 -> 01": 1, "11 -> 10": 0.02}, 0.9), "")],
    ids=["coarsening", "a density that falls"],
)
def test_too_short_a_warm_up_is_told_to_all_who_read_the_run(model, quantity):
    run = run_of(plan_for(model, **SIZES, warm_up=1.0))
    assert run.warm_up_check.state == "differ" and quantity in run.warm_up_check.text
    assert "too short" in analyse(run).warnings[0] and "too short" in run.notes[0]
    with pytest.warns(UserWarning, match="warm-up of 1 is too short"):
        run.structure_function(2, "species")


@pytest.mark.parametrize("ensemble", ["canonical", "grand"])
def test_halves_of_a_stationary_run_differ_by_their_errors(ensemble):
    sizes = SIZES | {"L": 12, "P": 256, "M": 3, "warm_up": 60.0, "ensemble": ensemble}
    checks = [run_of(plan_for(ahr(1.4, 1.4), **sizes, seed=k)).warm_up_check for k in range(30)]
    assert {check.state for check in checks} == {"agree"}
    squares = [np.mean([one.deviation**2 for one in check.comparisons]) for check in checks]
    assert abs(np.mean(squares) - 15 / 13) < 4 * np.std(squares) / np.sqrt(30) < 0.8


def test_the_place_of_a_comparison_does_not_favour_the_smaller_half():
    """S is noise at this lag, so the choice among its many bins could bias the difference."""
    flips = Rules({"10 -> 01": 1, "11 -> 10": 0.5, "0 -> 1": 0.5}, 0.5)
    sizes = {"L": 4096, "P": 16, "M": 3, "tau": 10.0, "lags": [10.0, 15.0], "warm_up": 20.0}
    runs = (run_of(plan_for(flips, **sizes, resolution=1, seed=k)) for k in range(16))
    squares = [np.mean([one.deviation**2 for one in run.warm_up_check.comparisons]) for run in runs]
    assert abs(np.mean(squares) - 15 / 13) < 4 * np.std(squares) / np.sqrt(16) < 0.8


def test_a_frozen_run_is_called_so():
    run = run_of(plan_for(Rules({"110 -> 101": 1}, 0.25), **SIZES, warm_up=500.0))
    assert "froze" in run.warm_up_check.text


def test_rules_without_densities_have_a_report(output):
    simulate(Rules({"0 -> 1": 1, "1 -> 0": 2}), output, **SIZES, seed=1, quiet=True)
    rows = tables.parameters(analyse(load(output))).rows
    assert {"parameter": "density of 1", "value": pytest.approx(1 / 3)} in rows


def test_one_origin_cannot_be_checked():
    plan = plan_for(abc(0.5), L=12, warm_up=5.0)
    assert any("M = 1 nothing can tell" in line for line in cautions(plan))
    analysis = analyse(run_of(plan))
    assert analysis.run.warm_up_check.state == "not checked" and "set M" in analysis.warnings[0]


def test_every_command_of_the_analysis_takes_a_run_with_no_theory(output, tmp_path, capsys):
    simulate(ahr(1.4, 1.4), output, **SIZES, warm_up=100, seed=1, quiet=True)
    assert main(["fit", str(output), "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["modes"], document["warm_up"]["state"]) == ([], "agree")
    assert main(["fit", str(output)]) == 0 and "origins agree" in capsys.readouterr().out

    assert main(["report", str(output), "-o", str(tmp_path / "report")]) == 0
    page = (tmp_path / "report" / "index.html").read_text()
    assert "no theory" in page and "origins agree" in page and "+0 -&gt; 0+" in page
    assert all(f"{name}.png" in page for name in ("species_0_1", "early_and_late"))

    assert main(["export", str(output), "-o", str(tmp_path / "S.nc")]) == 0
    run = load(output)
    with xarray.open_dataset(tmp_path / "S.nc", group="lag_2") as data:
        assert np.array_equal(data.S_species, run.structure_function(2, "species").value)
        assert "S" not in data and data.warm_up == 100
    with pytest.raises(TlmpiError, match="needs modes"):
        figures.modes(figures.column()[1][0], analyse(run))
    ax = figures.column()[1][0]
    figures.joint_species(ax, compare([run, run]))
    assert {row["series"] for row in figures.rows(ax)} == {"run 1, t = 2", "run 2, t = 2"}


def test_the_export_of_rules_has_the_species_and_the_modes():
    run = run_of(plan_for(lane_changes(), P=128))
    both = [run.structure_function(1, basis) for basis in ("species", "modes")]
    data = both[0].to_xarray()
    assert data.S_species.shape[:2] == (2, 2) and data.R.shape == (1, 2)
    assert np.allclose(data.S, both[1].value) and np.allclose(data.S_error, both[1].error)
    assert "S_species" not in both[1].to_xarray()  # one mode does not determine two species


def test_a_scan_of_rules_goes_by_their_parameter():
    models = (Rules({"10 -> 01": 1, "01 -> 10": "q"}, 0.5, {"q": q}) for q in (0.1, 0.3))
    with warnings.catch_warnings(action="ignore"):
        scan = compare([run_of(plan_for(model, lags=[8.0])) for model in models])
    assert (scan.parameter, scan.values) == ("q", (0.1, 0.3))
    assert [one.modes[0].prediction.scale for one in scan.analyses] == pytest.approx(
        [2**0.5 * 0.9, 2**0.5 * 0.7]
    )
