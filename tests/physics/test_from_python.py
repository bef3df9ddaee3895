"""Models and theory as a notebook meets them."""

import numpy as np
import pytest

from tlmpi import Model, TlmpiError, classify, load_config, paper_model, theory, three_lane_model

PAPER = {"a": 0.5, "b": 0.5, "rho": 0.25, "rho0": 0.3}
MODEL = paper_model(**PAPER)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: Model(0.5, 1), "densities = 0.5"),
        (lambda: Model(None), "densities = None"),
        (lambda: Model([0.5], {"a": 1}), "right"),
        (lambda: Model([0.5], [1], m="2"), "m = '2'"),
        (lambda: paper_model(**PAPER | {"b": "0.5"}), "b = '0.5'"),
        (lambda: paper_model(**PAPER | {"b": np.arange(3)}), "b = "),
        (lambda: paper_model(**PAPER | {"a": np.nan}), "a = nan"),
        (lambda: paper_model(**PAPER, m=None), "m = None"),
        (lambda: three_lane_model(0.5), "densities"),
        (lambda: three_lane_model([0.5] * 3, a0=1j), "a0 = 1j"),
        (lambda: MODEL.on_ring("100"), "L = '100'"),
        (lambda: MODEL.particles(np.inf), "L = inf"),
        (lambda: theory("demo"), "model = 'demo'"),
        (lambda: theory(load_config("demo")), "type Config"),
        (lambda: theory(MODEL, L=[100]), "L = "),
        (lambda: theory(MODEL, zero="0"), "zero = '0'"),
        (lambda: classify(MODEL, None), "velocities"),
        (lambda: classify([0], [[[np.nan]]]), "G is not"),
        (lambda: classify([0], [[[1]]], zero=None), "zero = None"),
    ],
)
def test_a_wrong_argument_is_named(call, said):
    with pytest.raises(TlmpiError, match=said):
        call()


def test_models_and_theories_print_as_short_tables():
    assert str(MODEL).splitlines()[3].split()[:2] == ["1", "0.3"]
    found = theory(MODEL)
    assert len(repr(found).splitlines()) == 5 and f"{found.modes[1].scale:.6g}" in repr(found)
    assert MODEL._repr_html_().count("<tr>") == found._repr_html_().count("<tr>") == 4


def test_the_sum_rule_scale_is_van_beijerens_amplitude_and_needs_kpz_drivers():
    left, heat, _ = theory(load_config("example1").model).modes
    assert heat.sum_rule_scale / heat.scale == pytest.approx(4.2113 / 3.6175, rel=2e-5)
    assert left.sum_rule_scale is None
    chain = theory(load_config("fibonacci").model).modes
    assert [mode.sum_rule_scale is not None for mode in chain] == [m.z == 1 + 2 / 3 for m in chain]
