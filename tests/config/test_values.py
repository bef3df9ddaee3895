"""What users give arrives unchanged or is refused, and at once if it is beyond a limit."""

import resource
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import tlmpi
import tlmpi_analysis as ta
from helpers import plan_of, run_of
from launching import tlmpi as command
from tlmpi import Model, TlmpiError, load_config
from tlmpi.config import parse_config, stored_config

TWO = {"densities": [0.5, 0.5], "right": [1, 1]}
MASKED = np.ma.array([0.7, 0.4], mask=[False, True])


def model_with(**keys):
    return load_config({"model": TWO | keys}).model


@pytest.mark.parametrize(
    "given",
    [pd.Series([0.7, 0.4], index=[5, 3]), xarray.DataArray([0.7, 0.4]), np.ma.array([0.7, 0.4])],
    ids=type,
)
def test_a_column_gives_its_values(given):
    assert model_with(right=given).right == Model([0.5, 0.5], given).right == (0.7, 0.4)


def test_a_table_gives_its_values_and_never_its_labels():
    table = pd.DataFrame([[0.0, 0.7], [0.7, 0.0]])
    assert model_with(right_coupling=table).right_coupling == ((0, 0.7), (0.7, 0))
    with pytest.raises(TlmpiError, match=r"right = \[0.7, 0.4\] is not a number"):
        model_with(right=pd.DataFrame([[0.7, 0.4]]))


@pytest.mark.parametrize(
    "given",
    [
        {0.7, 0.4},
        MASKED,
        [0.7, np.ma.masked],
        np.array([0.7, 0.4 + 1j]),
        np.array([7, 4], "timedelta64[ns]"),
        bytearray([7, 4]).hex().encode(),
    ],
    ids=["set", "masked", "masked entry", "complex", "timedelta", "bytes"],
)
@pytest.mark.filterwarnings("ignore:Warning. converting a masked")
def test_values_that_a_cast_would_change_are_refused_everywhere(given):
    for call in (
        lambda: model_with(right=given),
        lambda: Model([0.5, 0.5], given),
        lambda: tlmpi.classify(given, np.ones((2, 2, 2))),
        lambda: tlmpi.snapshots("tasep", 8, given),
        lambda: ta.prahofer_spohn(given),
        lambda: ta.jackknife_error(0.0, [1.0, 2.0], given),
    ):
        with pytest.raises(TlmpiError):
            call()


def test_the_analysis_takes_no_labels_for_lags():
    run = run_of(plan_of(L=100, P=16, M=1, lags=[0, 1]))
    for labelled in (pd.DataFrame([[1.0, 1.0]]), {0: 1.0}):
        with pytest.raises(TlmpiError, match="give a list"):
            ta.analyse(run, labelled)


@pytest.mark.parametrize("kind", [Decimal, Fraction, np.longdouble, np.uint64])
def test_a_seed_keeps_all_its_digits(kind):
    seed = kind(2**60 + 1)
    assert load_config("demo", {"seed": seed}).run.seed == int(seed)


def test_lags_that_arithmetic_has_blurred_are_one_and_all_others_stay():
    given = [*np.geomspace(1, 64, 7), 8, 0.1 * 3, 1 / 3, 2**0.5, 2 / 2**0.5, 1 + 1e-9]
    lags = load_config("demo", {"lags": given}).run.lags
    assert lags == (0.3, 1 / 3, 1, 1 + 1e-9, 2 / 2**0.5, 2, 4, 8, 16, 32, 64)


LINES = st.sampled_from(["# run with --set b=0.1", "# run with --set ?", "# end of the file", ""])


@given(st.lists(LINES), st.lists(LINES), st.sampled_from([[], ["b=0.3"], ["d= 0.1 # x\n"]]))
def test_a_stored_config_reads_back_whatever_its_comments_say(before, after, overrides):
    text = "\n".join([*before, "[model]\na = 0.5\nb = 0.5\nrho = 0.25\nrho0 = 0.3", *after])
    config = parse_config(text, overrides=overrides)
    assert stored_config(config.text).model == config.model
    again = load_config(config, ["rho=0.2"])
    assert stored_config(again.text).model == again.model and again.text.startswith(config.text)


def test_an_override_is_one_key():
    with pytest.raises(TlmpiError, match="several lines"):
        load_config("demo", ["b=0.1\nrho=0.3"])


RUN = "[run]\nL = 100\nP = 16\nM = 1\nlags = [1]\n"
LANE = "[model]\ndensities = [0.5]\nright = [1]\n"
RANGE = "{from = 1, to = 9, count = 10000}"
ABSURD = {
    "deep lists": (f"[model]\ndensities = {'[' * 5000}{']' * 5000}\n", [], "nested over 8"),
    "deep tables": (f"[model]\nm = {'{a = ' * 5000}1{'}' * 5000}\n", [], "nested over 8"),
    "a deep key": (f"[model]\n{'a . ' * 5000}b = 1\n", [], "over 300 characters"),
    "a deep override": (LANE + RUN, [f"--set=lags={'[' * 5000}"], "nested over 8"),
    "many digits": (f"{LANE}m = {'9' * 5000}\n", [], "over 300 characters"),
    "many values": (f"[model]\ndensities = [{'1,' * 400_000}]\n", [], "more than 262144"),
    "many lanes": (f"[model]\ndensities = [{'0.5, ' * 5000}]\n{RUN}", [], "limit is 256"),
    "many lags": (LANE + RUN, [f"--set=lags=[{', '.join([RANGE] * 999)}]"], "limit is 20000"),
    "many observables": (LANE + RUN, [f"--set=observables={'a,' * 5000}"], "over 100"),
    "many sites": (LANE + RUN, ["--set=L=1e18"], "from 4 to 1099511627776"),
    "many batches": (LANE + RUN, ["--set=P=1e11"], "limit is 2097152"),
    "many origins": (LANE + RUN, ["--set=M=1e18", "--set=tau=1", "--set=resolution=1"], "epochs"),
    "many cells": (LANE + RUN, ["--set=m=1e18"], "handles 768"),
    "many threads": (LANE + RUN, ["--threads=99999999"], "up to 4096"),
    "a ring beyond the memory": (LANE + RUN, ["--set=L=1e12"], "does not fit in memory"),
}


def limit_resources():
    resource.setrlimit(resource.RLIMIT_AS, (2_000_000 * 1024,) * 2)


@pytest.mark.parametrize("name", ABSURD)
def test_a_config_beyond_a_limit_is_refused_in_little_memory(name, tmp_path):
    text, words, message = ABSURD[name]
    (tmp_path / "run.toml").write_text(text)
    status, said = command("run.toml", *words, cwd=tmp_path, preexec_fn=limit_resources)
    assert status == 1 and message in said and len(said) < 1000


def test_plan_does_not_try_an_observable_beyond_the_limit_of_its_process():
    words = "plan", "tasep", "--set=L=2e8", "--set=observables=currents"
    status, said = command(*words, preexec_fn=limit_resources)
    assert status == 1 and "too long to try the observables on" in said


def test_python_values_have_the_same_limits():
    deep = [0.5]
    for _ in range(5000):
        deep = [deep]
    endless = []
    endless.append(endless)
    for call in (
        lambda: model_with(right=deep),
        lambda: model_with(right=endless),
        lambda: model_with(right=[[[1] * 1000] * 1000] * 1000),
        lambda: model_with(m=10**5000),
        lambda: Model([0.5] * 5000),
        lambda: Model([0.5], deep),
        lambda: tlmpi.snapshots("tasep", 8, deep),
        lambda: tlmpi.simulate("tasep", observables=iter(lambda: "currents", None)),
    ):
        with pytest.raises(TlmpiError):
            call()
