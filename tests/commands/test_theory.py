import json
import subprocess
import sys

import numpy as np
import pytest

from tlmpi import load_config, theory
from tlmpi.cli import main


@pytest.fixture
def config(tmp_path):
    def write(model):
        path = tmp_path / "model.toml"
        path.write_text(f"[model]\n{model}\n")
        return str(path)

    return write


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_json_holds_the_whole_theory(capsys):
    assert main(["theory", "example1", "--json"]) == 0
    document, found = strict_json(capsys.readouterr().out), theory(load_config("example1").model)
    for name in ("R", "G", "currents", "K", "J", "hessians", "velocities"):
        assert np.array_equal(document.pop(name), getattr(found, name))
    modes = document.pop("modes")
    assert document == {"measure": "product", "zero": found.zero, "notes": [], "warnings": []}
    assert [mode["class"] for mode in modes] == ["KPZ", "Levy", "KPZ"]
    assert modes[1] == {
        "velocity": pytest.approx(0),
        "class": "Levy",
        "z": pytest.approx(5 / 3),
        "scale": pytest.approx(0.05209, abs=5e-6),
        "sum_rule_scale": pytest.approx(0.05209 * 1.164142, abs=6e-6),
        "asymmetry": 0,
        "drivers": [0, 2],
    }


def test_a_config_needs_no_run_table_and_a_missing_scale_is_null(config, capsys):
    assert main(["theory", config("densities = [0.5]\nright = [1]\nleft = [1]"), "--json"]) == 0
    (mode,) = strict_json(capsys.readouterr().out)["modes"]
    assert (mode["class"], mode["z"], mode["scale"]) == ("diffusive", 2, None)


def test_the_text_shows_every_quantity(capsys):
    assert main(["theory", "example2"]) == 0
    text = capsys.readouterr().out
    for part in ("currents", "K,", "J[i][j]", "H[2]", "R[mode]", "G[2]", "5/3", "count as zero"):
        assert part in text
    assert text.count("lambda = 0.420") == 2
    assert "E = 0.292" in text
    assert "e-1" not in text


def test_rounded_densities_are_used_and_named(capsys):
    assert main(["theory", "example1", "--set", "L=10", "--json"]) == 0
    document = strict_json(capsys.readouterr().out)
    assert np.diag(document["K"]) == pytest.approx([0.21] * 3)
    assert [note[:6] for note in document["notes"] if "rounded to 0.3" in note] == [
        "lane 0",
        "lane 2",
    ]


def test_the_user_sets_what_counts_as_zero(capsys):
    assert main(["theory", "example1", "--zero", "0.1", "--json"]) == 0
    document = strict_json(capsys.readouterr().out)
    assert [mode["class"] for mode in document["modes"]] == ["KPZ", "diffusive", "KPZ"]
    assert document["zero"] == 0.1


def test_equal_velocities_make_a_block(config, capsys):
    assert main(["theory", config("densities = [0.3, 0.3]\nright = [1, 1]"), "--json"]) == 0
    document = strict_json(capsys.readouterr().out)
    assert document["blocks"] == [[0, 1]] and "equal velocities" in document["notes"][0]
    for mode in document["modes"]:
        assert (mode["class"], mode["z"], mode["scale"]) == ("degenerate", None, None)


def test_it_runs_without_mpi_and_keeps_stdout_for_the_json(tmp_path):
    script = (
        "import sys; sys.modules['mpi4py'] = None; from tlmpi.cli import main; "
        "sys.exit(main(['theory', '--json']))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert len(strict_json(done.stdout)["modes"]) == 3
    assert "using demo" in done.stderr
