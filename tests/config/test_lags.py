"""Logarithmic ranges of lags."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tlmpi import TlmpiError, load_config
from tlmpi.config import parse_config


def lags(text):
    return load_config("demo", [f"lags={text}"]).run.lags


def test_a_range_gives_lags_that_one_can_type():
    found = lags("{from = 1, to = 10000, count = 30}")
    assert found == tuple(float(f"{lag:.2g}") for lag in np.geomspace(1, 1e4, 30))
    assert lags("{from=1,to=1024,count=11}") == tuple(2.0**n for n in range(11))
    assert lags("[0, {FROM = 1e1, to = '1000', count = 3}, 100, 5]") == (0, 5, 10, 100, 1000)


def test_a_file_holds_a_range_too():
    text = "[model]\ndensities=0.5\nright=1\n[run]\nL=10\nP=1\nM=1\nlags={from=1,to=100,count=3}"
    assert parse_config(text).run.lags == (1, 10, 100)


@given(st.floats(1e-3, 1e6), st.floats(1.001, 1e6), st.integers(2, 60))
def test_rounding_keeps_the_ends_the_count_and_the_spacing(first, ratio, count):
    last = first * ratio
    found = lags(f"{{from = {first!r}, to = {last!r}, count = {count}}}")
    assert (found[0], found[-1], len(found)) == (first, last, count)
    shifts = np.log(found / np.geomspace(first, last, count))
    assert abs(shifts).max() <= 0.26 * np.log(ratio) / (count - 1)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("{from = 0, to = 10, count = 3}", "Lag 0 can stand beside"),
        ("{from = 10, to = 1, count = 3}", "from < to"),
        ("{from = 1, to = 10}", "give from, to and count"),
        ("{from = 1, to = 10, count = 3, step = 2}", "step"),
        ("{from = 1, to = 10, count = 2.5}", "lags.count = 2.5"),
        ("{from = 1, to = 10, count = 1e9}", "from 2 to"),
        ("{from: 1, to: 10, count: 3}", "not a range"),
        ("[[1, 2]]", "not a number"),
    ],
)
def test_a_bad_range_is_explained(text, said):
    with pytest.raises(TlmpiError, match=said):
        lags(text)
