import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from tlmpi import TlmpiError, classify
from tlmpi.physics.universality import DIFFUSIVE, GOLDEN, KPZ, LEVY, MODIFIED_KPZ, exponent_name


def modes_of(velocities, couplings, zero=0.0):
    """Classify G[a][b][b] = couplings[a, b]. The other entries are large, and must not matter."""
    N = len(velocities)
    G = np.ones((N, N, N)) - np.eye(N)
    for (a, b), value in couplings.items():
        G[a, b, b] = value
    return classify(velocities, G, zero)


def classes(modes):
    return [(mode.kind, exponent_name(mode.z), mode.drivers) for mode in modes]


def square_integral(mode):
    """int S(x, t = 1)^2 dx, for a Lévy mode by Parseval's theorem."""
    if mode.kind == KPZ:
        return 0.389813591413728 * mode.scale ** (-2 / 3)
    unit = quad(lambda q: math.exp(-2 * q**mode.z), 0, math.inf, epsabs=1e-13)[0]
    return unit / math.pi * mode.scale ** (-1 / mode.z)


def assert_solves_the_memory_equation(modes, couplings):
    """-log S_a(p, 1) = sum_b 2 G^2 W_b Gamma(1 - 1/z_b) p^2 (i p (v_b - v_a))^(1/z_b - 1)."""
    for a, mode in enumerate(modes):
        for p in (-0.3, 1.7) if mode.kind == LEVY and mode.scale else ():
            memory = sum(
                2
                * couplings[a, b] ** 2
                * square_integral(modes[b])
                * math.gamma(1 - 1 / modes[b].z)
                * p**2
                * (1j * p * (modes[b].velocity - mode.velocity)) ** (1 / modes[b].z - 1)
                for b in mode.drivers
            )
            skew = 1j * mode.asymmetry * np.sign(p) * math.tan(math.pi * mode.z / 2)
            assert mode.scale * abs(p) ** mode.z * (1 + skew) == pytest.approx(memory, rel=1e-8)


def test_a_mode_with_no_diagonal_coupling_is_diffusive_and_has_no_scale():
    modes = modes_of([0, 1], {})
    assert classes(modes) == [(DIFFUSIVE, "2", ())] * 2
    assert [(mode.scale, mode.asymmetry) for mode in modes] == [(None, None)] * 2


def test_a_self_coupled_mode_is_kpz_whatever_other_superdiffusive_modes_it_feels():
    modes = modes_of([0, 1, 2], {(0, 0): -0.5, (0, 1): 3, (0, 2): 3, (1, 1): 1, (2, 1): 1})
    assert classes(modes)[0] == (KPZ, "3/2", (0,))
    assert (modes[0].scale, modes[0].asymmetry) == (pytest.approx(math.sqrt(2)), None)


def test_kpz_is_modified_only_by_a_diffusive_mode_that_it_is_coupled_to():
    assert modes_of([0, 1], {(0, 0): 1})[0].kind == KPZ
    modified = modes_of([0, 1], {(0, 0): 1, (0, 1): 0.1})
    assert classes(modified)[0] == (MODIFIED_KPZ, "3/2", (0, 1))
    assert modified[0].scale is None


def test_a_chain_from_a_kpz_mode_climbs_the_fibonacci_ratios():
    couplings = {(0, 0): 0.4, (1, 0): 0.3, (2, 1): -0.2, (3, 2): 0.5, (4, 3): 0.1}
    modes = modes_of([0.0, 1.0, -0.5, 0.2, 3.0], couplings)
    assert [exponent_name(mode.z) for mode in modes] == ["3/2", "5/3", "8/5", "13/8", "21/13"]
    assert [mode.asymmetry for mode in modes] == [None, -1, 1, -1, -1]
    assert_solves_the_memory_equation(modes, couplings)


def test_a_chain_from_a_diffusive_mode_has_exponents_and_skews_but_no_scales():
    modes = modes_of([0, 1, -1], {(1, 0): 0.3, (2, 1): 0.2})
    assert classes(modes) == [(DIFFUSIVE, "2", ()), (LEVY, "3/2", (0,)), (LEVY, "5/3", (1,))]
    assert [(mode.scale, mode.asymmetry) for mode in modes[1:]] == [(None, -1), (None, 1)]


def test_one_driver_without_a_scale_leaves_scale_and_two_sided_asymmetry_unknown():
    couplings = {(0, 0): 1, (1, 0): 1, (1, 2): 1, (2, 2): 1, (2, 3): 1}
    middle = modes_of([-1, 0, 1, 2], couplings)[1]
    assert (middle.drivers, middle.scale, middle.asymmetry) == ((0, 2), None, None)


def test_the_widest_driver_wins():
    couplings = {(0, 0): 1, (1, 0): 1, (2, 0): 5, (2, 1): 0.01}
    assert classes(modes_of([0, 1, 2], couplings))[2] == (LEVY, "8/5", (1,))


@pytest.mark.parametrize("length", [2, 3, 4, 5])
def test_a_loop_is_golden(length):
    couplings = {(a, (a + 1) % length): 0.1 + 0.3 * a for a in range(length)}
    modes = modes_of(np.arange(length) ** 2, couplings)
    assert [mode.z for mode in modes] == pytest.approx([GOLDEN] * length, abs=1e-14)
    assert [mode.asymmetry for mode in modes] == [1] * (length - 1) + [-1]
    assert all(mode.scale > 0 for mode in modes)
    assert_solves_the_memory_equation(modes, couplings)


def test_a_golden_pair_withstands_a_kpz_mode_but_not_a_diffusive_one():
    couplings = {(0, 1): 1, (1, 0): 1, (0, 2): 1}
    with_kpz = modes_of([0, 1, 2], couplings | {(2, 2): 1})
    assert classes(with_kpz)[:2] == [(LEVY, "golden", (1,)), (LEVY, "golden", (0,))]
    assert classes(modes_of([0, 1, 2], couplings))[:2] == [(LEVY, "3/2", (2,)), (LEVY, "5/3", (0,))]


def test_drivers_on_both_sides_skew_a_mode_in_part():
    couplings = {(0, 0): 0.3, (2, 2): 0.3, (1, 0): 0.1, (1, 2): 0.2}
    modes = modes_of([-1, 0, 1], couplings)
    assert modes[1].asymmetry == pytest.approx((4 - 1) / (4 + 1))
    assert_solves_the_memory_equation(modes, couplings)


def test_the_general_formula_gives_the_papers_heat_mode():
    v, own, heat = 0.7, 0.23, 0.11
    modes = modes_of([-v, 0, v], {(0, 0): own, (2, 2): -own, (1, 0): heat, (1, 2): -heat})
    a_h = 2 * modes[1].scale / (v ** (-1 / 3) * heat**2 * own ** (-2 / 3))
    assert 3.61751 <= a_h < 3.61752
    assert modes[1].asymmetry == 0


@given(st.lists(st.sampled_from([0, 0, 0, 0.03, -0.4, 2.0]), min_size=25, max_size=25))
def test_any_couplings_get_self_consistent_exponents_and_scales(values):
    couplings = {pair: value for pair, value in zip(np.ndindex(5, 5), values, strict=True) if value}
    modes = modes_of([-2, -0.3, 0, 0.1, 4], couplings)
    for a, mode in enumerate(modes):
        felt = [1 + 1 / modes[b].z for b in range(5) if (a, b) in couplings]
        assert mode.z == pytest.approx(1.5 if (a, a) in couplings else min(felt, default=2))
    assert_solves_the_memory_equation(modes, couplings)


def test_couplings_up_to_the_threshold_count_as_zero():
    assert modes_of([0], {(0, 0): -1e-3}, zero=1e-3)[0].kind == DIFFUSIVE
    assert modes_of([0], {(0, 0): -1e-3}, zero=0.9e-3)[0].kind == KPZ


def test_equal_velocities_and_wrong_shapes_are_refused():
    with pytest.raises(TlmpiError, match=r"modes 0 and 2 have equal velocities \(0.5\)"):
        modes_of([0.5, 1, 0.5], {})
    with pytest.raises(TlmpiError, match=r"G \(2, 2\)"):
        classify([0, 1], np.eye(2))
