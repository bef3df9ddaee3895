import json
import re

import pytest

from tlmpi import TlmpiError
from tlmpi.physics.model import Model, paper_model, three_lane_model
from tlmpi_analysis import compare, figures
from tlmpi_analysis.cli import main
from tlmpi_analysis.fits.parameters import parameters_of, varying

RATES = [2.0, 0.5, 1.0]


@pytest.fixture(scope="module")
def scan(synthetic):
    """TASEP, whose lambda is sqrt(2) times its rate."""
    return [synthetic(Model([0.5], [r]), groups=8, seed=k) for k, r in enumerate(RATES)]


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda x: paper_model(a=0.7, b=x - 0.3, rho=0.25, rho0=0.3), ["b"]),
        (lambda x: paper_model(a=1 - x, b=x, rho=0.25, rho0=0.3), ["b", "a"]),
        (lambda x: paper_model(a=0.7, b=0.1, rho=x, rho0=0.3), ["rho"]),
        (lambda x: three_lane_model([0.2, 0.3, 0.4], a0=x, a2=1), ["a0"]),
        (lambda x: Model([0.5, x], right=[1, 2]), ["densities[1]"]),
    ],
)
def test_scan_is_named_by_the_parameter_that_its_author_varied(make, names):
    assert varying(parameters_of([make(x) for x in (0.1, 0.2, 0.4)])[0]) == names


def test_scan_draws_each_scale_over_its_own_parameter(scan):
    comparison = compare(scan)
    _, (ax,) = figures.column()
    figures.scan_scale(ax, comparison, 0)
    rows = figures.rows(ax)
    assert [row["x"] for row in rows if row["series"] == "measured"] == sorted(RATES)
    assert ax.get_xlabel() == "right[0]" and len(rows) > 40
    assert [row["y"] for row in rows] == pytest.approx([2**0.5 * r["x"] for r in rows], rel=0.02)
    assert [row["right[0]"] for row in comparison.tables()["verdicts"]] == RATES


def test_runs_of_one_model_fall_on_one_curve(synthetic):
    runs = [synthetic("tasep", L, [L / 10], noise=1e-5, groups=8) for L in (4000, 16000)]
    comparison = compare(runs)
    assert (comparison.parameter, comparison.labels) == ("", ("L = 4000", "L = 16000"))
    assert "share a seed" in comparison.notes[0]
    _, (ax,) = figures.column()
    figures.joint_collapse(ax, comparison, 0)
    tops = [max(line.get_ydata()) for line in ax.lines if len(line.get_ydata())]
    assert tops == pytest.approx([0.5425] * 3, rel=0.05)  # f_PS(0), less the bins' smoothing
    assert compare(comparison.analyses, against="L").values == (4000, 16000)


def test_commands_take_several_files(scan, saved, tmp_path, capsys):
    files = [saved(run, f"{k}.h5") for k, run in enumerate(scan)]
    assert main(["fit", *files, "--json", "--lags", "2000"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["parameter"] == "right[0]"
    assert [(run["file"], run["value"], run["lags"]) for run in found["runs"]] == [
        (file, rate, [2000]) for file, rate in zip(files, RATES, strict=True)
    ]
    assert main(["report", *files, "-o", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    assert {"scan_scale_0.png", "verdicts.csv"} <= set(re.findall(r'href="([^"]+)"', page))
    assert main(["report", *files[:2], "-o", str(tmp_path / "out")]) == 1
    assert main(["fit", *files, "--lags", "2000,7"]) == 1
    assert "none of these runs has the lag 7" in capsys.readouterr().err


def test_runs_that_do_not_compare_are_refused(scan, synthetic):
    with pytest.raises(TlmpiError, match="1 and 3 lanes"):
        compare([scan[0], synthetic()])
    with pytest.raises(TlmpiError, match=r"give one of right\[0\]"):
        compare(scan, against="b")
