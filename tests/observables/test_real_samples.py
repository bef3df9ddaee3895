"""Real samples, which are rounded to stored steps, and `self.modes`."""

import numpy as np
import pytest

import tlmpi
from helpers import assert_stops_change_no_bit, observed_run, plan_for, plan_of, same_sums
from tlmpi import Model, Observable, TlmpiError, simulate
from tlmpi.storage.hdf5 import read_result
from tlmpi.storage.merge import merge
from tlmpi_analysis import Run, analyse, load

MODEL = Model([0.3, 0.6], right=[1, 0], left=[0, 1], right_coupling=[[0, 0.5], [0.5, 0]])
SIZES = {"L": 64, "P": 64, "M": 3, "tau": 2, "lags": [0, 3], "ensemble": "grand", "quiet": True}


class FourPoint(Observable):
    def remember(self, n):
        return self.modes(n) ** 2

    def measure(self, n, origin):
        return (self.modes(n) ** 2 * origin).mean(axis=-1)


class Scaled(Observable):
    """The particles on the first sites, times each of these factors."""

    def __init__(self, *factors, name="Scaled"):
        self.factors, self.name = np.array(factors), name

    def measure(self, n, origin):
        return n[:, 0, :20].sum(axis=-1)[:, None] * self.factors


class Later(Observable):
    """It gives 1.0, until more than a few configurations come at once."""

    fingerprint = "later"

    def __init__(self, value, first=1.0):
        self.value, self.first = value, first

    def measure(self, n, origin):
        return np.full(len(n), self.value if len(n) > 3 else self.first)


@pytest.mark.parametrize("config", ["kls", "lane-changes", "ahr", "demo"])
def test_modes_have_mean_zero_and_unit_covariance(config):
    class Totals(Observable):
        def measure(self, n, origin):
            total = self.modes(n).sum(axis=-1) / np.sqrt(self.L)
            return np.column_stack([total, (total[:, None] * total[..., None]).reshape(len(n), -1)])

    run = observed_run(plan_of(config, L=300, P=2048, M=1, lags=[0], ensemble="grand"), Totals)
    found, N = run.observable("Totals", 0), run.mode_count
    assert np.all(abs(found.value - [*[0] * N, *np.eye(N).flat]) < 4.5 * found.error)


def test_four_point_function_at_lag_0_is_that_of_the_product_measure(output):
    run = load(simulate(MODEL, output, observables=[FourPoint], seed=1, **SIZES | {"P": 512}))
    rho, n = np.array(MODEL.densities), np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    exact = np.where(n, rho, 1 - rho).prod(axis=1) @ ((n - rho) @ run.theory().R.T) ** 4
    found = run.observable("FourPoint", 0)
    assert np.all(abs(found.value - exact) < 4.5 * found.error) and found.error.max() < 0.02
    assert analyse(run).tables()["FourPoint"][1]["value"] == found.value[1]


def test_entries_of_any_size_keep_their_digits_and_their_errors():
    factors = np.array([1e-200, 1e-12, 1 / 3, -7e9, 1e120])
    plan = plan_for(MODEL, P=64, lags=[0.0, 2.0])
    run = observed_run(plan, Scaled(*factors), Scaled(1, name="Whole"))
    real, whole = run.observable("Scaled", 2), run.observable("Whole", 2)
    assert real.value / factors == pytest.approx(whole.value[0], rel=1e-8)
    assert real.error / abs(factors) == pytest.approx(whole.error[0], rel=1e-6)
    assert not any("step" in note for note in run.notes)


def test_a_step_that_hides_the_samples_shows_in_the_error_and_in_a_note():
    coarse = Scaled(1e-3)
    coarse.rounding_step = 0.6
    run = observed_run(plan_for(MODEL), coarse)
    found = run.observable("Scaled", 1)
    assert (found.value[0], found.error[0]) == (0, 0.25)
    assert found.apply(lambda x: 2 * x).error[0] == pytest.approx(0.5)
    assert any("smaller rounding_step" in note for note in run.notes)


def test_a_skewed_weight_that_mostly_rounds_to_zero_keeps_a_true_error():
    """The chain starts empty, where the weight is 1, and fills until it is near 1e-9."""

    class Weight(Observable):
        def measure(self, n, origin):
            return np.exp(-0.3 * n.sum(axis=(1, 2)))

    class Counts(Observable):
        def measure(self, n, origin):
            return n.sum(axis=(1, 2))[:, None] == np.arange(101)

    plan = plan_of("open-tasep", alpha=0.9, beta=0.3, P=2048, warm_up=2000, M=10, tau=50, lags=[50])
    run = observed_run(plan, Weight, Counts)
    found, exact = run.observable("Weight", 50), run.observable("Counts", 50).value
    assert abs(found.value - exact @ np.exp(-0.3 * np.arange(101))) < found.error
    assert any("rounding_step" in note for note in run.notes)


def test_an_empty_start_still_gets_a_fitting_step():
    plan = plan_of("open-tasep", L=30, P=64, warm_up=100, M=4, tau=10, lags=[10])
    run = observed_run(plan, Scaled(1e-15, 1e15), Scaled(1, name="Whole"))
    whole = run.observable("Whole", 10).value[0]
    assert run.observable("Scaled", 10).value == pytest.approx(
        [1e-15 * whole, 1e15 * whole], 1e-7, 0
    )
    early = {one.quantity: one.early for one in run.warm_up_check.comparisons}
    assert early["entry 1 of Scaled"] == pytest.approx(1e15 * early["Whole"])


def test_threads_stops_and_a_higher_p_change_no_bit(tmp_path, monkeypatch):
    sizes = SIZES | {"observables": [FourPoint], "seed": 2, "batch": 8, "L": 3000}
    simulate(MODEL, tmp_path / "raised.h5", **sizes | {"P": 24})
    paths = [
        simulate(MODEL, tmp_path / x, **sizes, threads=n) for x, n in [("raised.h5", 1), ("b", 3)]
    ]
    assert same_sums(*(read_result(path).tally for path in paths))
    assert_stops_change_no_bit(MODEL, sizes | {"P": 16}, tmp_path, monkeypatch)


def test_runs_with_other_seeds_have_the_same_steps_and_merge(tmp_path):
    sizes = SIZES | {"observables": [FourPoint]}
    paths = [simulate(MODEL, tmp_path / f"{k}.h5", **sizes | {"P": 64 * k}, seed=k) for k in (1, 2)]
    means = [load(path).observable("FourPoint", 3).value for path in paths]
    merged = Run(merge(paths)[0]).observable("FourPoint", 3)
    assert merged.value == pytest.approx((means[0] + 2 * means[1]) / 3, rel=1e-12)


def test_other_factors_or_steps_are_another_observable(tmp_path):
    first = simulate(MODEL, tmp_path / "1.h5", observables=[Scaled(0.5)], seed=1, **SIZES)
    stepped = Scaled(0.5)
    stepped.rounding_step = 2**-5
    for other in (Scaled(1.0), Scaled(0.5001), stepped):
        with pytest.raises(TlmpiError, match="has changed"):
            simulate(MODEL, first, observables=[other], seed=1, **SIZES)
    simulate(MODEL, first, observables=[Scaled(np.nextafter(0.5, 0))], seed=1, **SIZES)
    second = simulate(MODEL, tmp_path / "2.h5", observables=[stepped], seed=2, **SIZES)
    with pytest.raises(TlmpiError, match="to other steps"):
        merge([first, second], same_observables=True)


@pytest.mark.parametrize(
    ("observable", "words"),
    [
        (Later(1e15), "too large for its step.*rounding_step = "),
        (Later(np.nan), "not finite"),
        (Later(1.0, np.inf), "not finite"),
        (Later(0.5, 1), "no step to round to"),
    ],
)
def test_a_sample_that_the_step_cannot_carry_is_refused(observable, words, output):
    with pytest.raises(TlmpiError, match=words):
        simulate(MODEL, output, observables=[observable], **SIZES)
    assert not output.exists()


def test_modes_of_a_model_with_no_theory_are_refused(output):
    with pytest.raises(tlmpi.TlmpiError, match=r"there are none: .*the chain is open"):
        simulate("open-tasep", output, observables=[FourPoint], quiet=True)
