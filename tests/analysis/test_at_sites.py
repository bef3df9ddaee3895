"""The analysis of densities and flows: exact sums, errors, worth, the warm-up and Tracy-Widom."""

import json

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tlmpi
from helpers import observed_run, plan_for, run_of, with_stage
from plain_chains import assert_within_errors, open_tasep
from plain_rules import FACILITATED, ahr, kls, lane_changes
from tlmpi import Model, Rules, TlmpiError, _counting
from tlmpi.plan import flow_sums
from tlmpi.seams import system_of
from tlmpi_analysis import analyse, figures, load, tracy_widom_gue
from tlmpi_analysis.cli import main
from tlmpi_analysis.fits.sites.flow_law import flow_law
from tlmpi_analysis.flow import flow_of
from tlmpi_analysis.warm_up import AGREE, DIFFER

TASEP = Model([0.5], [1.0])


class Ends(tlmpi.Observable):
    def measure(self, n, origin):
        return n[:, :, [0, -1]]


class Hops(tlmpi.Observable):
    """A sum over the chain of something local, which the last few events decide."""

    def measure(self, n, origin):
        return (n[:, 0, :-1] > n[:, 0, 1:]).sum(axis=1)


@given(
    st.integers(-(2**31) + 2**23, 2**31 - 2**23), st.sampled_from([1, 30, 255, 257, 5000, 2**22])
)
def test_a_flow_of_any_size_and_spread_keeps_its_cumulants_and_histogram(middle, spread):
    excess = np.random.default_rng(spread).triangular(0, 0, spread + 1, (3, 200)).astype(int)
    powers, counts = np.zeros((3, 1, 4, 5), np.int64), np.zeros((3, 1, 9, 256), np.int64)
    for own, *sums in zip(middle + excess, powers, counts, strict=True):
        _counting.add_flows(own[:, None], *sums, flow_sums.DIGIT_BITS, flow_sums.COARSER)
    flow, x = flow_of(1.0, 0, powers, counts, np.full(3, 200)), excess.ravel()
    found = [getattr(flow, name).value[0] for name in ("variance", "skewness", "kurtosis")]
    assert np.allclose(found, [x.var(), stats.skew(x), stats.kurtosis(x)], rtol=1e-9)
    assert flow.mean.value[0] - middle == pytest.approx(x.mean(), abs=1e-6)
    assert flow.variance.replicas[1, 0] == pytest.approx(excess[::2].var())
    (width,), (J,) = flow.width, flow.J
    edges = np.append(J, J[-1] + width) - width / 2 - middle
    assert np.allclose(flow.histogram.value[0], np.histogram(x, edges)[0] / x.size / width)
    assert (width == 1) == (np.ptp(x) < 256) and (width == 1 or len(J) > 31)


def test_errors_match_the_scatter_between_seeds_where_a_shock_wanders():
    sizes = {"L": 24, "P": 16 * 32, "warm_up": 900.0, "M": 2, "tau": 150.0, "lags": [150.0]}
    seeds, rows = 100, []
    for seed in range(seeds):
        run = run_of(plan_for(open_tasep(0.25, 0.25), **sizes, seed=seed))
        vars(run)["warm_up_check"] = None  # which takes longer than the run
        flow = run.flow(150)
        found = run.density(150).apply(np.mean), flow.mean[0], flow.variance[0]
        rows.append([(float(one.value), float(one.error)) for one in found])
    values, errors = np.transpose(rows, (2, 0, 1))
    ratios = np.sqrt((errors**2).mean(axis=0) / values.var(axis=0, ddof=1))
    assert (abs(np.log(ratios)) < 3.5 / np.sqrt(2 * seeds)).all(), ratios
    assert abs(values[:, 0].mean() - 0.5) < 4 * values[:, 0].std() / seeds**0.5


def test_the_worth_of_a_batch_is_what_its_errors_show():
    """Against a run whose configurations are independent, which has as many samples."""
    sizes = {"L": 30, "warm_up": 150.0, "lags": [40.0]}
    plan = with_stage(plan_for(open_tasep(), **sizes, P=32 * 128, batch=128), shifts=[2.0])
    shared = observed_run(plan, Hops)
    alone = next(tlmpi.snapshots(open_tasep(), 30, [190], 800, 1))
    single = {"Hops": Hops().measure(alone, None).var(), "density": alone.mean(axis=(1, 2)).var()}
    errors = {
        "Hops": shared.observable("Hops", 40).error,
        "density": shared.density(40).apply(np.mean).error,
    }
    for name in single:
        expected = min(128, single[name] / (32 * errors[name] ** 2))
        assert abs(np.log(shared.worth(name, 40) / expected)) < 4 * np.sqrt(
            2 / 800 + 2 / 31 / expected + 2 / 1024
        )
    assert shared.worth("Hops", 40) < 0.2 * shared.worth("density", 40)
    assert "for Hops" in " ".join(analyse(shared).measured.findings)
    unshifted = observed_run(with_stage(plan, shifts=[np.inf]), Hops)  # but for the first
    assert unshifted.worth("density", 40) < 0.5 * shared.worth("density", 40)


@pytest.mark.parametrize(("warm_up", "state"), [(100.0, DIFFER), (6000.0, AGREE)])
def test_a_shock_that_has_not_settled_is_seen(warm_up, state):
    sizes = {"L": 40, "P": 16 * 128, "warm_up": warm_up, "M": 8, "tau": 200.0, "lags": [200.0]}
    analysis = analyse(run_of(plan_for(open_tasep(0.2, 0.2), **sizes)))
    assert analysis.run.warm_up_check.state == state and bool(analysis.warnings) == (
        state == DIFFER
    )


def test_an_observable_that_drifts_is_seen_where_symmetry_pins_the_density():
    """Voters' domains grow, so that their walls become fewer."""
    rules = dict.fromkeys(("10 -> 11", "10 -> 00", "01 -> 11", "01 -> 00"), "k")
    voters = Rules(rules, 0.5, {"k": {"value": 1, "at": {5: 0.5}}})
    plan = plan_for(voters, L=200, P=512, warm_up=10.0, M=8, tau=10.0, lags=[0.0])
    assert run_of(plan).warm_up_check.state == AGREE
    check = observed_run(plan, Hops).warm_up_check
    assert check.state == DIFFER and "is Hops at lag 0" in check.text


def test_a_conserved_profile_has_a_worth_and_few_groups_have_none():
    many, few = (
        run_of(plan_for(TASEP, P=P, batch=64, lags=[30.0], start="10")) for P in (1024, 256)
    )
    assert 1 < many.worth("density", 30) <= 64 and np.isnan(few.worth("density", 30))


def test_a_weak_drive_feels_the_ring_by_diffusion_and_is_far_from_its_law():
    model = Model([0.5], [1.0], [0.99])
    for start in ("step", "10"):
        law = law_of(model, start, L=128, bond=64)
        assert law.last_time < (64 / 2) ** 2 / 2 and law.crossover > 1e8
    run = run_of(plan_for(model, L=128, lags=[100.0], start="step"))
    assert "cannot be near that law yet" in repr(analyse(run))
    assert law_of(TASEP, [0.52, 0.48], L=200, bond=100).last_time < 200


def test_the_export_has_no_densities_that_the_start_ignored(output, tmp_path):
    sizes = {"L": 16, "P": 16, "M": 1, "lags": [1], "start": "1000", "warm_up": 5, "quiet": True}
    assert (
        main(["export", str(tlmpi.simulate(TASEP, output, **sizes)), "-o", str(tmp_path / "S.nc")])
        == 0
    )
    for group in (None, "lag_1"):
        with xarray.open_dataset(tmp_path / "S.nc", group=group) as data:
            assert not {"densities", "R", "S"} & set(data) and ("S_lanes" in data) == bool(group)


def law_of(model, start, L=1200, bond=600, **more):
    return flow_law(system_of(model, L, initial=start, bond=bond, **more))


@pytest.mark.parametrize("model", [TASEP, TASEP.to_rules()], ids=["lanes", "rules"])
def test_taseps_laws_are_those_of_johansson_and_sasamoto(model):
    for start in ("step", [0.9, 0.3], ["1110", "0"], (np.arange(1200) < 600).astype(int).tolist()):
        law = law_of(model, start)
        assert law.name == "GUE" and (law.current, law.scale(1)) == pytest.approx(
            (0.25, -(2 ** (-4 / 3)))
        )
    assert law_of(model, "step").last_time == pytest.approx(600, rel=0.01)
    law = law_of(model, "10")
    assert law.name == "GOE" and (law.current, law.scale(1)) == pytest.approx((0.25, -0.25))


@pytest.mark.parametrize(
    ("model", "start", "more"),
    [
        (TASEP, ["0", "1"], {}),  # a shock
        (TASEP, [0.4, 0.1], {}),  # a fan that leaves the bond
        (TASEP, [0.5, 0.0], {}),  # its edge
        (TASEP, [0.5], {}),  # stationary
        (TASEP, "1", {}),
        (TASEP, "step", {"bond": 500}),
        (TASEP, "step", {"warm_up": 5.0}),
        (Model([0.5], [1.0], [1.0]), "step", {}),
        (Model([0.5], [1.0], [1.0]), "10", {}),
        (ahr(), ["+", "-"], {}),
        (kls(0.995, 0.0), "step", {}),  # whose current has two equal maxima
        (FACILITATED, "1100", {}),  # which freezes
        (open_tasep(), "step", {}),
        (Rules({"10 -> 01": 1, "110 -> 011": 1, "0100 -> 0010": 2}), "10", {}),  # no measure
    ],
)
def test_no_law_is_claimed_where_none_holds(model, start, more):
    assert law_of(model, start, **more) is None


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (kls(0.3, 0.3), "step"),
        (lane_changes(1, 1, 0.5), "10/01"),
        (Model([1.0], [0.0], [0.5], m=2), ["0", "2"]),
    ],
    ids=["kls", "two species", "leftwards"],
)
def test_other_models_tend_to_their_laws(model, start):
    """The variance has a term of order 1 too, which the difference between two times is rid of."""
    run = run_of(plan_for(model, L=1500, P=32 * 512, lags=[50.0, 400.0], start=start))
    measured = analyse(run).measured
    early, late = measured.field_flows.values()
    expected = np.subtract(*map(measured.law.cumulants, (400, 50)))
    for k, name in enumerate(("mean", "variance")):
        first, last = getattr(early, name)[0], getattr(late, name)[0]
        growth = type(last).from_replicas(
            last.value - first.value, last.replicas - first.replicas, last.weights
        )
        assert_within_errors(growth, expected[k])
    assert late.skewness.value * expected[0] < 0


def test_the_report_the_tables_and_the_export_have_it_all(output, tmp_path, capsys):
    sizes = {"L": 20, "P": 512, "warm_up": 300, "M": 4, "tau": 50, "lags": [0, 50], "seed": 1}
    run = load(tlmpi.simulate(open_tasep(), output, **sizes, observables=Ends, quiet=True))
    density, flow, ends = run.density(50), run.flow(50), run.observable("Ends", 50)
    assert np.array_equal(ends.value, density.value[:, [0, -1]])
    tables = analyse(run).tables()
    assert tables["density"][-1] == {"lag": 50, "species": 0, "name": "1", "site": 19} | {
        "value": density.value[0, 19],
        "error": density.error[0, 19],
    }
    assert tables["flow"][1]["current_error"] == pytest.approx(flow.mean.error[0] / 50)
    assert [row["j"] for row in tables["Ends"]] == [0, 1, 0, 1]
    assert {row["observable"] for row in tables["worth"]} == {"density", "flow", "Ends"}

    assert main(["export", str(output), "-o", str(tmp_path / "run.nc")]) == 0
    with xarray.open_dataset(tmp_path / "run.nc", group="lag_50") as data:
        assert np.array_equal(data.density_error, density.error) and "S" not in data
        assert np.array_equal(data.flow_histogram, flow.histogram.value)
        assert data.flow_kurtosis == flow.kurtosis.value and np.array_equal(data.Ends, ends.value)

    capsys.readouterr()
    assert main(["fit", str(output), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["flow"][1]["variance"] == flow.variance.value[0]
    folder = tmp_path / "report"
    assert main(["report", str(output), "-o", str(folder)]) == 0
    assert {path.stem for path in folder.glob("*.png")} == {
        *(
            "density_0",
            "mean_current",
            "flow_histogram_0",
            "observable_Ends",
            "density_early_and_late",
        )
    }
    page = (folder / "index.html").read_text()
    assert "Early and late origins agree" in page and "was worth about" in page
    assert not any(word in page for word in ("no fits", "Modes are", "S[a]", "the ring"))
    assert len((folder / "density.csv").read_text().splitlines()) == 41


def test_figures_say_what_they_lack_and_a_step_lies_on_its_law():
    analysis = analyse(run_of(plan_for(TASEP, L=400, P=8192, lags=[150.0, 900.0], start="step")))
    assert list(analysis.measured.field_flows) == [150] and "may feel the ring" in repr(analysis)
    _, (ax,) = figures.column()
    figures.tracy_widom(ax, analysis)
    (x, y), curve = (line.get_data() for line in ax.lines[:2])
    particle, flow = x[0] - x[1], analysis.run.flow(150)
    assert particle * y.sum() == pytest.approx(1) and np.allclose(
        curve[1], tracy_widom_gue(curve[0])
    )
    assert -particle * x @ y == pytest.approx((flow.mean.value[0] - 150 / 4) * particle)
    assert particle == pytest.approx(2 ** (4 / 3) / 150 ** (1 / 3))
    for draw, said in (
        (figures.modes, "figures.density"),
        (figures.density_early_and_late, "warm_up"),
    ):
        with pytest.raises(TlmpiError, match=said):
            draw(ax, analysis)
    with pytest.raises(TlmpiError, match='add "density" to observables'):
        figures.density(ax, analyse(run_of(plan_for(TASEP))))
