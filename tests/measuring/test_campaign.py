"""Measured hydrodynamics against exact ones, and models that have none."""

import json

import numpy as np
import pytest
from scipy.stats import chi2

import tlmpi
from launching import tlmpi as launch
from plain_rules import abc, ahr, lane_changes
from tlmpi import Rules, TlmpiError
from tlmpi.cli import main
from tlmpi.measuring import campaign

TASEP = Rules({"10 -> 01": 1}, 0.4)


def measured(model, precision=0.2, **options):
    return tlmpi.theory(model, measure=True, precision=precision, quiet=True, **options)


def test_ahr_has_the_values_of_its_matrix_product():
    found = measured(ahr(1.4, 1.4), 0.04, seed=1)
    K = [[0.21629, 0.05363], [0.05363, 0.21629]]
    exact = {"currents": [0.212334, -0.212334], "K": K, "velocities": [-0.50667, 0.50667]}
    for name, expected in exact.items():
        assert (abs(getattr(found, name) - expected) < 4 * found.errors[name]).all(), name
    for mode in found.modes:
        assert mode.kind == "KPZ" and abs(mode.scale - 1.7332) < 4 * mode.scale_error
        assert mode.scale_error < 0.03 * mode.scale and mode.velocity_error < 0.01 * 0.5
    assert found.measure == "unknown" and "J K is symmetric" in repr(found)


def test_the_errors_match_the_distance_to_the_exact_values_over_seeds():
    exact, deviations = tlmpi.theory(TASEP), []
    for seed in range(8):
        found = measured(TASEP, seed=seed)
        deviations += [
            ((getattr(found, name) - getattr(exact, name)) / found.errors[name]).item()
            for name in ("currents", "J", "hessians", "K")
        ]
    # Each error is itself uncertain, which adds 7% to the mean square.
    low, high = 1.07 * chi2.ppf([0.001, 0.999], len(deviations))
    assert low < np.square(deviations).sum() < high


def test_a_field_of_two_species_has_its_current_and_their_stationary_shares():
    model = lane_changes(densities=(0.3, 0.45))
    found, exact = measured(model, seed=1), tlmpi.theory(model)
    for name in ("currents", "J", "K", "densities"):
        off = abs(getattr(found, name) - getattr(exact, name))
        assert (off < 4 * found.errors[name]).all(), name
    assert abs(found.densities[0] - 0.3) > 20 * found.errors["densities"][0]


def test_lanes_that_are_alike_and_make_one_field_have_its_exact_scale():
    model = lane_changes(0.5, 0.5, 1, (0.15, 0.15))
    (found,), (exact,) = measured(model, seed=1).modes, tlmpi.theory(model).modes
    assert abs(found.velocity - exact.velocity) < 4 * found.velocity_error
    assert abs(found.scale - exact.scale) < 4 * found.scale_error


def test_a_field_is_counted_when_its_particles_change_species_as_they_hop():
    rules = {"A0 -> 0B": 1, "B0 -> 0A": 1, "A <-> B": 0.5}  # both together are a TASEP
    found = measured(Rules(rules, {"A": 0.4}), seed=1)
    assert abs(found.currents[0] - 0.24) < 4 * found.errors["currents"][0] < 0.003


def test_a_mirror_makes_a_symmetric_gas_exactly_diffusive():
    found = measured(tlmpi.load_config("ssep").model)
    assert found.modes[0].kind == "diffusive" and not (found.G.any() or found.errors["G"].any())
    assert "symmetry, G[0][0][0] is exactly 0" in repr(found) and found.measure == "product"


@pytest.mark.mpi
def test_ranks_and_threads_give_the_numbers_of_the_seed(tmp_path):
    (config := tmp_path / "tasep.toml").write_text(TASEP.to_toml())
    words = "--measure", "--json", "--quiet", "--set=precision=0.2", "--set=seed=3", "--threads=2"
    status, text = launch("theory", config, *words, ranks=2)
    document, alone = json.loads(text), measured(TASEP, seed=3, threads=1)
    assert status == 0 and document["measurement"] == json.loads(alone.to_json())["measurement"]
    assert document["modes"][0]["scale_error"] == alone.modes[0].scale_error > 0
    assert document["errors"]["K"] == alone.errors["K"].tolist()


def test_a_ring_that_drifts_is_given_longer(monkeypatch):
    """Its trial is made to claim that it relaxes at once, though it starts far from that."""
    real = campaign.Trial.do
    monkeypatch.setattr(campaign.Trial, "do", lambda *x: real(*x)._replace(half_life=0.5))
    monkeypatch.setattr(campaign, "LOOK_EVENTS", (0, 0))
    seen = []
    monkeypatch.setattr(campaign, "extrapolated", lambda rings, *_: seen.extend(rings) or 1 / 0)
    model = Rules({"A0 -> 0A": 1, "B0 -> 0B": 1, "A -> B": 0.2, "B -> A": 0.2}, {"A": 0.5})
    with pytest.raises(ZeroDivisionError):
        measured(model)
    assert seen[-1].half_life > 0.5 and not any(ring.drifts for ring in seen)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (abc(0.3), "separates into phases"),
        (Rules({"110 -> 101": 1}, 0.4), "freezes"),
        (Rules({"1001 <-> 0110": 1}, 0.5), "centre of mass|conserve more"),
        (Rules({"10 -> 01": 1, "0 -> 1": 1, "1 -> 0": 1}, 0.5), "conserve nothing"),
        (Rules({"10 -> 01": 1, "20 -> 02": 1, "12 -> 21": 1}, {"1": 0.5}), "end of its range"),
        (Rules({"10 -> 01": 1}, 1e-5), "too long to relax"),
        (Rules({"10 -> 01": 1, "|0 -> |1": 1}), "uniform ring"),
    ],
)
def test_a_model_without_hydrodynamics_gets_the_reason_and_no_class(model, words, monkeypatch):
    monkeypatch.setattr(campaign, "LONGEST_HALF_LIFE", 1e6)
    with pytest.raises(TlmpiError, match=words):
        measured(model)


def test_the_command_says_the_same_and_keeps_its_keys(monkeypatch, capsys):
    monkeypatch.setattr(campaign, "LONGEST_HALF_LIFE", 1e6)
    monkeypatch.setenv("TLMPI_MPI", "0")
    assert main(["theory", "abc", "--set=beta=400", "--measure", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["modes"] == [] and document["G"] is document["errors"] is None
    (note,) = document["notes"]
    assert "no class: the ring separates into phases" in note


@pytest.mark.parametrize(
    "options", [{"precision": 0}, {"seed": -1}, {"threads": 0}, {"zero": -1}, {"measure": "yes"}]
)
def test_bad_arguments_are_refused_before_any_work(options):
    with pytest.raises(TlmpiError, match=next(iter(options))):
        tlmpi.theory(TASEP, **{"measure": True} | options)


def test_a_precision_without_a_measurement_is_refused():
    with pytest.raises(TlmpiError, match="add measure=True"):
        tlmpi.theory(TASEP, precision=0.01)
