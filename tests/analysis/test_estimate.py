import numpy as np
import pytest
from scipy import stats

from tlmpi import TlmpiError
from tlmpi_analysis import Estimate, jackknife_error, profiles
from tlmpi_analysis.jackknife import joint_weights


def mean_of(groups, sizes):
    """The mean over all samples, from each group's mean [group, ...]."""
    sums = (groups.T * sizes).T
    replicas = ((sums.sum(axis=0) - sums).T / (sizes.sum() - sizes)).T
    return Estimate.from_replicas(sums.sum(axis=0) / sizes.sum(), replicas, sizes)


@pytest.mark.filterwarnings("error")
def test_complex_mean_has_the_textbook_error_and_so_has_each_part():
    groups = np.random.default_rng(0).normal(size=(20, 3, 2)) @ [1, 5j]
    mean = mean_of(groups, np.ones(20))
    for found, data in [(mean, groups), (mean.real, groups.real), (mean.imag, groups.imag)]:
        assert found.error == pytest.approx(data.std(axis=0, ddof=1) / np.sqrt(20))
    assert mean[1].apply(lambda z: 3 * z).error == pytest.approx(3 * mean.error[1])


@pytest.mark.parametrize("sizes", [[1] * 16 + [0] * 16, [1] * 8 + [0] * 24, [3] * 8 + [1] * 24])
def test_lags_with_different_groups_keep_their_joint_error(sizes):
    """Nearly all the noise is that of the lag with the odd groups."""
    rng, trials, sizes = np.random.default_rng(0), 4000, np.array(sizes, float)
    noise = rng.normal(size=(2, 32, trials))
    odd = mean_of(noise[0] / np.sqrt(sizes.clip(1))[:, None], sizes)
    even = mean_of(0.1 * noise[1], np.ones(32))
    weights = joint_weights([odd.weights, even.weights])
    error = jackknife_error(odd.value + even.value, odd.replicas + even.replicas, weights)
    stated = np.sqrt(np.mean(error**2) / (1 / sizes.sum() + 0.01 / 32))
    groups = np.count_nonzero(sizes)
    chance = 4 / np.sqrt(2 * (groups - 1) * trials)
    assert 1 - chance < stated < np.sqrt(groups / (groups - 1)) + chance


@pytest.mark.parametrize("power", [0, 1, 2], ids=["alike", "independent", "sharing all"])
def test_the_error_is_unbiased_however_a_groups_variance_goes_with_its_size(power):
    sizes, trials = np.array([128] * 16 + [2] * 16), 20_000
    variances = sizes.astype(float) ** power  # of each group's sum
    sums = np.random.default_rng(0).normal(size=(32, trials)) * np.sqrt(variances)[:, None]
    stated = mean_of(sums / sizes[:, None], sizes).error ** 2 * sizes.sum() ** 2
    assert abs(stated.mean() - variances.sum()) < 4 * stats.sem(stated)


def test_lags_that_agree_keep_their_true_weights():
    assert joint_weights([[1, 3, 0], [10, 30, 0]]) == pytest.approx([0.25, 0.75, 0])


def test_estimate_prints_as_a_physicist_writes_it():
    assert repr(Estimate(1.23412, 0.0121)) == "Estimate(1.234(12))"
    assert str(Estimate(np.array([1.0, 2.0]), np.array([0.1, 0.02]))) == "[1.00(10), 2.000(20)]"
    assert str(Estimate(np.ones((3, 99), complex), np.ones((3, 99)))) == "complex array [3, 99]"


@pytest.mark.parametrize("arguments", [(1, [1, 2], [1, 1, 1]), ("a", [1], [1]), (1, None, [1])])
def test_jackknife_refuses_what_does_not_fit(arguments):
    with pytest.raises(TlmpiError, match="give"):
        jackknife_error(*arguments)


def test_spectrum_of_a_profile_takes_p_max(synthetic):
    (peak,) = profiles(synthetic("tasep"), 1000)
    p, value, _ = peak.spectrum(p_max=0.01)
    assert 0.01 - p[1] < p[-1] <= 0.01
    assert value[0] == pytest.approx(1, abs=0.05)
