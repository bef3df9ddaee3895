"""From measured currents and K to modes, classes and errors."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tlmpi
from helpers import AHR_MEASURED
from made_up import exact_expansion, made_up
from plain_rules import UMBILIC, abc, ahr, kls
from tlmpi import Rules, TlmpiError
from tlmpi.physics.measured.expansion import stacked
from tlmpi.physics.measured.record import read_measurement
from tlmpi.physics.measured.states import States
from tlmpi.physics.measured.symmetries import symmetries_of, symmetrised
from tlmpi.physics.measured.theory import measured_theory, modes_in
from tlmpi.physics.rules.from_lanes import hop_rules

LEVY = tlmpi.load_config("kpz-levy").model
EXAMPLE = hop_rules(tlmpi.load_config("example1").model)
ERRORS = {"J": 3e-4, "hessians": 3e-3, "K": 1e-3}


@pytest.mark.parametrize("model", [LEVY, EXAMPLE, ahr(0.3, densities=(0.2, 0.45)), kls()])
def test_without_noise_it_is_the_exact_theory(model):
    found, exact = measured_theory(made_up(model, off=False, **ERRORS)), tlmpi.theory(model)
    for name in ("R", "G", "K", "J", "velocities"):
        assert np.allclose(getattr(found, name), getattr(exact, name), atol=1e-8), name
    for mode, known in zip(found.modes, exact.modes, strict=True):
        assert (mode.kind, mode.drivers) == (known.kind, known.drivers)
        assert mode.scale == pytest.approx(known.scale) and mode.scale_error > 0


def test_the_errors_of_scales_and_velocities_are_their_scatter():
    theories = [measured_theory(made_up(LEVY, seed, **ERRORS)) for seed in range(24)]
    modes = [one.modes for one in theories if one.modes[1].kind == "Levy"]
    assert len(modes) >= 22
    for name in ("scale", "velocity"):
        values, errors = (
            np.array([[getattr(mode, key) for mode in own] for own in modes])
            for key in (name, f"{name}_error")
        )
        ratios = values.std(axis=0, ddof=1) / errors.mean(axis=0)
        assert (abs(ratios - 1) < 3.5 / np.sqrt(2 * len(modes))).all()


def test_an_error_in_k_does_not_turn_the_modes():
    found = measured_theory(made_up(LEVY, 1, K=0.01, hessians=1e-4))
    assert found.modes[1].kind == "Levy" and abs(found.G[1, 1, 1]) < 2e-4
    assert np.allclose(found.J @ found.K, found.K @ found.J.T)


def with_self_coupling(errors):
    """Of the Lévy mode, in units of its error."""
    base = made_up(LEVY, off=False, **ERRORS)
    known = measured_theory(base)
    direction = np.einsum("i,j,k->ijk", np.linalg.inv(known.R)[:, 1], known.R[1], known.R[1])
    hessians = base.value.hessians + 2 * errors * known.errors["G"][1, 1, 1] * direction
    return measured_theory(replace(base, value=base.value._replace(hessians=hessians)))


@pytest.mark.parametrize(
    ("errors", "kind", "words"),
    [
        (2.5, "Levy", "If it were not, mode 1 would be KPZ"),
        (4, "KPZ", "If it were zero, mode 1 would be Levy with z = 5/3"),
    ],
)
def test_a_coupling_near_zero_comes_with_the_other_class(errors, kind, words):
    found = with_self_coupling(errors)
    assert found.modes[1].kind == kind and any(words in note for note in found.notes)
    assert found.G[1, 1, 1] == pytest.approx(errors * found.errors["G"][1, 1, 1], rel=0.02)


def test_a_clear_coupling_gets_no_note():
    assert not [note for note in with_self_coupling(8).notes if "G[1][1][1]" in note]


def test_velocities_that_agree_within_their_errors_form_a_block():
    measurement = made_up(UMBILIC, 1, **ERRORS)
    found = measured_theory(measurement, degenerate=True)
    assert found.blocks == ((0, 1),) and "count as equal" in repr(found)
    with pytest.raises(TlmpiError, match="equal velocities"):
        measured_theory(measurement)


def test_an_asymmetric_j_k_shows():
    right = made_up(LEVY, 1, **ERRORS)
    wrong = replace(right, value=right.value._replace(K=right.value.K + 0.02 * (1 - np.eye(2))))
    assert np.divide(*modes_in(right).asymmetry) < 3 < 10 < np.divide(*modes_in(wrong).asymmetry)


@pytest.mark.parametrize(
    ("model", "count"),
    [(ahr(1.4, 1.4), 2), (ahr(1.4, 1.3), 1), (ahr(densities=(0.2, 0.3)), 1), (abc(0.5), 6),
     (abc(1), 12), (EXAMPLE, 2), (kls(delta=0, density=0.5), 2), (kls(density=0.5), 1)],
)  # fmt: skip
def test_the_symmetries_are_those_of_the_rules_and_the_densities(model, count):
    assert len(symmetries_of(States.of(model))) == count


@given(st.sampled_from([0.2, 0.5]), st.sampled_from([1 / 3, 0.25]), st.sampled_from([0, 0.4, 1]))
def test_the_symmetries_leave_exact_hydrodynamics_as_they_are(alpha, density, back):
    rules = ahr(alpha).rules | {"0+ -> +0": back, "-0 -> 0-": back, "-+ -> +-": 2 * back}
    rules |= {"+0 -> 0+": 1 - alpha + back, "0- -> -0": alpha + back, "+- -> -+": 1 + 2 * back}
    model = Rules(rules, dict.fromkeys("+-", density))
    exact = stacked([exact_expansion(model)])
    found = symmetrised(exact, symmetries_of(States.of(model)))
    assert all(np.allclose(x, y, atol=1e-7) for x, y in zip(found, exact, strict=True))


def test_the_mirror_makes_the_heat_modes_own_coupling_exactly_zero():
    noisy, group = made_up(EXAMPLE, 1, **ERRORS), symmetries_of(States.of(EXAMPLE))
    (value,) = symmetrised(stacked([noisy.value]), group).rows()
    found = measured_theory(replace(noisy, value=value, shifts=symmetrised(noisy.shifts, group)))
    assert found.G[1, 1, 1] == found.errors["G"][1, 1, 1] == found.modes[1].velocity == 0
    assert "G[1][1][1] is exactly 0" in repr(found) and found.errors["G"][1, 0, 0] > 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.pop("shifts"), "lacks 'shifts'"),
        (lambda table: table["value"].update(J=[1, 2]), "J is no array"),
        (lambda table: table["value"].update(K=[[1, 2], [2, 1]]), "K is not positive"),
        (lambda table: table.update(half_life=-1), "out of range"),
        (lambda table: table.update(version=2), "upgrade tlmpi"),
    ],
)
def test_a_stored_measurement_reads_back_or_names_its_fault(change, words):
    table = json.loads(AHR_MEASURED.read_text())["measurement"]
    assert json.loads(read_measurement(table).text) == table
    change(table)
    with pytest.raises(TlmpiError, match=words):
        read_measurement(table)


def test_a_species_that_dies_out_does_not_inflate_the_diffusion():
    lasting = made_up(Rules({"B0 -> 0B": 1}, 0.4), off=False, **ERRORS)
    model = Rules({"A0 -> 0A": 0.3, "B0 -> 0B": 1, "A -> B": 1}, {"A": 0.2, "B": 0.2})
    # A measured J is not that of independent sites.
    value = lasting.value._replace(
        J=lasting.value.J + 0.1, densities=np.array([0, 0.4]), response=np.array([[0.0], [1.0]])
    )
    shifts = lasting.shifts._replace(densities=np.zeros((32, 2)), response=np.zeros((32, 2, 1)))
    found = measured_theory(replace(lasting, model=model, value=value, shifts=shifts))
    assert found.bare_diffusion == pytest.approx([0.5], rel=1e-3) and not found.warnings
