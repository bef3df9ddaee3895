import numpy as np
import pandas
import pytest
from matplotlib.image import imread

from tlmpi import load_config, snapshots, theory
from tlmpi.cli import main
from tlmpi.config import preset_names
from tlmpi.picture.drawing import figure_of
from tlmpi.picture.history import history_of, system_for, usual_span


def history(config, by="species", until=100.0, **keys):
    system = system_for(load_config(config, keys))
    return history_of(system, by, (0.0, until), 1, lambda left: None)


def test_every_preset_has_a_picture_of_a_few_seconds_work():
    for config in map(load_config, preset_names()):
        system = system_for(config)
        events = system.L * usual_span(config, system) * system.dynamics.single.rate
        assert 1e4 < events < 4e8, config.name


def test_species_are_the_snapshots_and_each_has_its_colour():
    found = history("ahr", L=60)
    n = np.array([n[0] for n in snapshots("ahr", 60, found.times, seed=1)])
    assert np.array_equal(found.values, n)
    pixels = np.asarray(figure_of(found).axes[0].images[0].get_array())
    colours = [
        np.unique(pixels[where], axis=0) for where in (n[:, 0] > 0, n[:, 1] > 0, ~n.any(axis=1))
    ]
    assert [len(one) for one in colours] == [1, 1, 1] and len(np.unique(colours, axis=0)) == 3


def test_a_step_on_a_long_ring_melts_into_the_fan():
    found = history("step", until=1500.0)
    x = found.sites - 2048
    fan = np.clip((1 - x / 1500) / 2, 0, 1)
    for part in np.array_split(np.flatnonzero(abs(x) < 500), 4):  # 250 sites each
        assert abs((found.values[-1, 0] - fan)[part].mean()) < 4 * 0.5 / 250**0.5
    assert found.values.shape[-1] <= 1000


def test_each_mode_has_unit_variance_and_moves_at_its_velocity():
    found = history("ahr", "mode", until=150.0, L=1000)
    for mode, v in enumerate(theory(load_config("ahr").model).velocities):
        spectra = np.fft.rfft(found.values[:, mode])
        overlap = np.fft.irfft((spectra[100:] * spectra[:-100].conj()).sum(axis=0))
        assert (overlap.argmax() + 500) % 1000 - 500 == pytest.approx(30 * v, abs=2)
    assert found.values.var() == pytest.approx(1, abs=4 * (2 / 80) ** 0.5)  # 80 independent places


def test_the_command_needs_only_rules_and_replaces_nothing_unasked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text('[model.rules]\n"|0 -> |1" = 1\n"10 -> 01" = 1\n')
    assert main(["picture", "mine.toml"]) == 0 and imread("mine.png").std() > 0.1
    assert main(["picture", "mine.toml", "--set", "L=9", "--from", "200", "-o", "x.csv"]) == 0
    rows = pandas.read_csv("x.csv")
    assert list(rows) == ["time", "species", "site", "value"] and rows.time.min() == 200
    assert set(rows.site) == set(range(9)) and rows.value.min() == 1  # nothing can leave
    for words, message in (
        ("", "--overwrite"),
        ("-o x.h5", "ends in .h5"),
        ("-o y.png --by mode", "no modes to draw"),
        ("-o y.png --until 0", "no time to draw"),
        ("-o y.png --until nan", "is no time"),
    ):
        assert main(["picture", "mine.toml", *words.split()]) == 1
        assert message in capsys.readouterr().err
    assert not (tmp_path / "y.png").exists()
