import math
import re

import numpy as np
import pytest

from tlmpi import Model, TlmpiError, load_config, theory
from tlmpi.physics.caveats import effective_cubic
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.universality import DIFFUSIVE, GOLDEN, KPZ


def golden_pair(second_rate=0.625, unit=1.0):
    rates, coupling = np.array([1, second_rate]), np.array([[0, 2.5], [2.5, 0]])
    return Model([0.25, 0.2], right=unit * rates, right_coupling=unit * coupling)


def kinds(found):
    return [mode.kind for mode in found.modes]


def test_tasep_at_half_filling_has_lambda_root_two():
    (mode,) = theory(Model([0.5], right=[1])).modes
    assert (mode.kind, mode.velocity, mode.scale) == (KPZ, 0, pytest.approx(math.sqrt(2)))


def test_symmetric_exclusion_is_diffusive_with_no_logarithm():
    found = theory(Model([0.3], right=[1], left=[1]))
    assert found.notes == ("mode 0 is diffusive: theory gives no D, only a fit does",)
    assert not found.warnings


def test_an_inflection_of_the_current_gets_the_note_on_the_logarithm():
    # j = rho^2 (1 - rho) = const + (rho - 1/3) / 3 - (rho - 1/3)^3, and kappa = 2/9.
    found = theory(Model([1 / 3], right_coupling=[[1]]))
    assert (found.modes[0].kind, found.modes[0].scale) == (DIFFUSIVE, None)
    assert "cubic term (-0.222)" in found.notes[0]
    assert "logarithm" in found.notes[0]


@pytest.mark.parametrize("a", [0, 1])
def test_the_effective_cubic_term_is_the_curvature_of_the_velocity_along_the_mode(a):
    model, h = golden_pair(), 1e-4

    def fluid_at(densities):
        return hydrodynamics(Model(densities, model.right, right_coupling=model.right_coupling))

    def velocity(step):
        middle = model.densities + step / 2 * np.linalg.inv(fluid_at(model.densities).R)[:, a]
        end = model.densities + step * np.linalg.inv(fluid_at(middle).R)[:, a]
        return fluid_at(end).velocities[a]

    curvature = (velocity(h) - 2 * velocity(0) + velocity(-h)) / h**2
    assert effective_cubic(hydrodynamics(model), a) == pytest.approx(curvature / 6, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_classes_do_not_depend_on_the_unit_of_time(unit):
    found, plain = theory(golden_pair(unit=unit)), theory(golden_pair())
    assert [mode.z for mode in found.modes] == pytest.approx([GOLDEN] * 2)
    assert [mode.scale / unit for mode in found.modes] == pytest.approx(
        [mode.scale for mode in plain.modes]
    )
    assert (found.notes, len(found.warnings)) == (plain.notes, len(plain.warnings))


def test_a_lopsided_golden_pair_is_warned_of_in_both_modes():
    # G[0][1][1] is an eighth of G[1][0][0], and the loop turns that into E_0 / E_1 = 2e-5.
    weak, driven = theory(golden_pair()).warnings
    assert weak.startswith("mode 0: its coupling G[0][1][1] = 0.11 is so small beside diffusion")
    assert driven.startswith("mode 1: it is driven by mode 0")


@pytest.mark.parametrize("name", ["example1", "example2"])
def test_the_papers_examples_need_no_caveat(name):
    found = theory(load_config(name).model, L=10**6)
    assert not found.notes + found.warnings


def test_a_tiny_coupling_counts_as_zero_unless_the_user_says_otherwise():
    model = golden_pair(0.625 + 1e-7)
    found = theory(model)
    assert [mode.z for mode in found.modes] == pytest.approx([GOLDEN] * 2)
    assert all("so small that it counts as zero" in note for note in found.notes)
    assert len(found.notes) == 2
    assert kinds(theory(model, zero=0)) == [KPZ, KPZ]


@pytest.mark.parametrize("zero", [-1, math.nan, math.inf])
def test_the_threshold_must_be_a_size(zero):
    with pytest.raises(TlmpiError, match="from 0 up"):
        theory(golden_pair(), zero=zero)


def test_a_weak_drive_is_warned_of_with_its_crossover_time_and_a_threshold_that_drops_it():
    # |G| = 5e-5 and D = 1 meet at t = D^3 / G^4 = 1.6e17.
    model = Model([0.5], right=[1.0001], left=[1])
    (warning,) = theory(model).warnings
    assert "beside diffusion that the crossover to z = 3/2 comes near t = 1e17" in warning
    relaxed = theory(model, zero=float(re.search(r"--zero (\S+)", warning)[1]))
    assert (kinds(relaxed), relaxed.warnings) == ([DIFFUSIVE], ())
    assert not theory(Model([0.5], right=[1.5], left=[1])).warnings


def test_a_detuned_golden_pair_is_kpz_only_beyond_any_run():
    found = theory(golden_pair(0.63))
    assert kinds(found) == [KPZ, KPZ]
    assert [warning[:6] for warning in found.warnings] == ["mode 0", "mode 1"]


def test_nearly_equal_velocities_are_warned_of():
    (warning,) = theory(Model([0.3, 0.30001], right=[1, 1])).warnings
    assert "differ in velocity by only 2e-05" in warning


def test_rounded_densities_keep_a_tuned_zero_and_say_so():
    found = theory(golden_pair(), L=1001)
    assert [mode.z for mode in found.modes] == pytest.approx([GOLDEN] * 2)
    assert found.K[0, 0] == pytest.approx(250 * 751 / 1001**2, rel=1e-14)
    assert [note[:10] for note in found.notes if "rounding" in note] == ["G[0][0][0]", "G[1][1][1]"]


def test_rounded_densities_do_not_part_equal_velocities():
    with pytest.raises(TlmpiError, match="equal velocities"):
        theory(Model([0.25, 0.375], right=[1, 2]), L=1001)


def test_scales_that_theory_lacks_are_traced_to_their_cause():
    found = theory(golden_pair(), zero=0.2)
    assert [(mode.z, mode.scale) for mode in found.modes] == [(2, None), (1.5, None)]
    assert "mode 1 has a scale that follows from that of mode 0 (diffusive)" in found.notes[1]


def test_rates_beyond_floating_point_are_refused():
    with pytest.raises(TlmpiError, match="unit of time"):
        theory(golden_pair(unit=1e200))


def test_rough_scales_agree_with_the_exact_ones_where_theory_has_them():
    pair, paper = theory(golden_pair()), theory(load_config("example1").model)
    assert pair.spreading.scales == pytest.approx([mode.scale for mode in pair.modes], rel=2e-3)
    assert paper.spreading.scales[1] == pytest.approx(paper.modes[1].scale)


def test_a_rival_equals_the_leading_term_at_its_crossover():
    sizes = theory(golden_pair()).spreading
    assert sizes.corrections(10 ** sizes.crossover_decades().max(axis=1)) == pytest.approx([1, 1])
