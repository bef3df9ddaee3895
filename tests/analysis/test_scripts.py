import runpy
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "analysis" / "scripts"


@pytest.fixture
def script(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(SCRIPTS / name), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return run


def test_compare_runs_tells_different_scales_from_equal_ones(synthetic, saved, script):
    first = saved(synthetic("tasep"))
    for ratio in (1.0, 1.2):
        second = saved(synthetic("tasep", lags=[2000, 3000], ratio=ratio, seed=1), "second.h5")
        _, row = script("compare_runs.py", first, second)
        assert (abs(float(row.split()[-1])) < 4) == (ratio == 1)


def test_custom_fit_finds_the_exponent_of_the_heat_mode(synthetic, saved, script):
    (line,) = script("custom_fit.py", saved(synthetic(lags=[2000])), "1")
    z, _, error = line.split()[-3:]
    assert abs(float(z) - 5 / 3) < 4 * float(error) < 0.1


def test_paper_figure_writes_a_new_file_only(synthetic, saved, script, tmp_path):
    path, figure = saved(synthetic("tasep")), tmp_path / "figure.pdf"
    script("paper_figure.py", path, str(figure))
    assert figure.read_bytes().startswith(b"%PDF") and b"/Type3" not in figure.read_bytes()
    with pytest.raises(SystemExit, match="exists"):
        script("paper_figure.py", path, str(figure))
