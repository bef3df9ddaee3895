"""From a scan's folder to its report and its figure."""

import json
import re
import shutil

import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure

from tlmpi import Observable, TlmpiError, simulate
from tlmpi_analysis import compare, figures, load, write_report
from tlmpi_analysis.cli import main

# ASEP, whose lambda is |right - left| sqrt(2) at half filling, and whose current is a quarter.
ASEP = {"densities": [0.5], "parameters": {"g": 1}, "right": ["1 + g^2"], "left": [1]}
RING = {"L": 512, "P": 64, "M": 8, "tau": 50, "lags": [25, 50], "seed": 1, "ensemble": "grand"}
CHAIN = {"L": 12, "P": 256, "warm_up": 400, "M": 8, "tau": 50, "lags": [50], "quiet": True}


class First(Observable):
    def measure(self, n, origin):
        return n[:, 0, 0] / 2


@pytest.fixture(scope="module")
def asep(tmp_path_factory):
    config, folder = {"model": ASEP, "run": RING}, tmp_path_factory.mktemp("scans") / "asep"
    return simulate(config, folder, scan="g=10,0,-1,2", observables="flow", quiet=True)


@pytest.fixture(scope="module")
def phases(tmp_path_factory):
    scan = {"alpha": [0.2, 0.6, 0.8], "beta": [0.8, 0.4, 0.2]}
    folder = tmp_path_factory.mktemp("scans") / "phases"
    return simulate("open-tasep", folder, scan=scan, observables=First, **CHAIN)


def shown(figure, *arguments):
    figure(ax := Figure().add_subplot(), *arguments)
    return pandas.DataFrame(figures.rows(ax))


def test_a_folder_is_sorted_by_the_parameter_that_sets_its_rates(asep, capsys):
    found = compare(asep)
    assert (found.parameter, found.values, found.notes) == ("g", (-1, 0, 2, 10), ())
    assert main(["fit", str(asep), "--json"]) == 0
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [run["file"].rpartition("/")[2] for run in runs] == [f"g={g}.h5" for g in (-1, 0, 2, 10)]
    with pytest.raises(TlmpiError, match="is a folder"):
        load(asep)


def test_theory_is_a_curve_through_the_formula_between_the_points(asep):
    found = compare(asep)
    for figure, factor in ((figures.scan_scale, 2**0.5), (figures.scan_current, 0.25)):
        curve = shown(figure, found, 0).query("series == 'theory'")
        assert len(set(curve.x)) > 40 and np.allclose(curve.y, factor * curve.x**2)
    points = shown(figures.scan_current, found).query("kind == 'points'")
    assert len(points) == 4 and all(abs(points.y - points.x**2 / 4) < 4.5 * points.y_error)


def test_a_class_that_changes_along_the_scan_gets_an_axis_of_its_own(asep):
    found = compare(asep)
    assert list(shown(figures.scan_scale, found, 0).query("kind == 'points'").x) == [-1, 2, 10]
    assert list(shown(figures.scan_scale, found, 0, "D").x) == [0]
    theory = shown(figures.scan_exponents, found).query("series == 'theory'")
    assert theory.query("y != 1.5")[["kind", "x", "y"]].values.tolist() == [["points", 0, 2]]
    assert set(shown(figures.joint_scales, found, 0, "D").series) == {"g = 0"}
    with pytest.raises(TlmpiError, match='it can show "lambda" or "D"'):
        shown(figures.scan_scale, found, 0, "E")


def test_map_of_open_tasep_has_the_product_measure_where_the_rates_add_up_to_1(phases):
    found = compare(phases)
    assert list(found.parameters) == ["alpha", "beta"] and not found.notes
    for name, exact in (
        ("density", lambda a: a),
        ("current", lambda a: a * (1 - a)),
        ("First", lambda a: a / 2),
    ):
        cells = shown(figures.scan_map, found, name)
        line = cells[np.isclose(cells.x + cells.y, 1)]
        assert (len(cells), len(line)) == (9, 3)
        assert all(abs(line.value - exact(line.x)) < 4.5 * line.value_error)
    figures.scan_map(ax := Figure().add_subplot(), found, "density")
    image = ax.collections[0].get_array()  # [beta, alpha]
    assert image[0, 2] > 0.7 and image[2, 0] < 0.3
    assert list(compare(phases, "beta,alpha").parameters) == ["beta", "alpha"]
    assert {"alpha", "beta"} <= found.tables()["flow"][0].keys()


def test_a_report_follows_a_scan_that_gains_points(phases, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(phases, "scan")
    shutil.move("scan/alpha=0.8_beta=0.8.h5", "later.h5")
    (tmp_path / "scan" / "alpha=1_beta=1.h5.checkpoints").mkdir()
    assert main(["report", "scan/"]) == 0
    page = (tmp_path / "scan-report" / "index.html").read_text()
    top = re.findall("<code>(.*?)</code>", page[: page.index("<details")])
    assert top[:2] == ["map_density_0", "map_current_0"] and "left out: alpha=1_beta=1" in page
    assert len(pandas.read_csv("scan-report/figure_data/map_density_0.csv")) == 8
    shutil.move("later.h5", "scan/alpha=0.8_beta=0.8.h5")
    write_report("scan", "scan-report")
    assert len(pandas.read_csv("scan-report/tables/First.csv")) == 9


def test_a_scan_of_the_length_goes_by_it_only_in_a_folder(tmp_path):
    folder = simulate("open-tasep", tmp_path / "scan", scan={"L": [16, 8]}, **CHAIN | {"M": 1})
    assert compare(folder).parameters == {"L": (8, 16)}
    assert compare([load(path) for path in folder.iterdir()]).parameters == {}


def test_figure_joins_panels_of_the_report_at_a_journals_width(asep, tmp_path, capsys):
    words = ["figure", str(asep), "--panels", "scan_scale_0,scan_current_0", "-o"]
    for name in ("f.pdf", "f.csv"):
        assert main([*words, str(tmp_path / name)]) == 0
    content = (tmp_path / "f.pdf").read_bytes()
    width = float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", content)[1]) / 72 * 2.54
    assert width == pytest.approx(17.2) and b"/Type3" not in content
    assert set(pandas.read_csv(tmp_path / "f.csv").panel) == {0, 1}
    assert "(b) The mean current" in capsys.readouterr().out
    for more, message in (
        ([tmp_path / "f.pdf"], "--overwrite"),
        ([tmp_path / "f.doc"], "ends in .doc"),
        ([tmp_path / "g.pdf", "--panels", "collapse"], "give some of scan_scale_0"),
    ):
        assert main([*words, *map(str, more)]) == 1 and message in capsys.readouterr().err
    assert (tmp_path / "f.pdf").read_bytes() == content


def test_points_are_set_side_by_side_at_a_lag_that_they_share(tmp_path):
    sizes = {"L": 400, "P": 64, "quiet": True, "observables": "flow"}
    config = {"model": ASEP, "run": {"M": 1, "start": "step", "seed": 1}}
    simulate(config, tmp_path, scan="g=1,2", lags=[5, 10], **sizes)
    before = shown(figures.scan_current, compare(tmp_path))
    simulate(config, tmp_path, scan="g=2", lags=[5, 10, 40], **sizes)
    assert shown(figures.scan_current, compare(tmp_path)).equals(before)
    simulate(config, tmp_path, scan="g=3", lags=[7], **sizes | {"L": 200})
    assert main(["export", str(tmp_path / "g=3.h5"), "-o", str(tmp_path / "S.h5")]) == 0
    notes = " ".join(compare(tmp_path).notes)
    assert all(words in notes for words in ("share no lag", "vary too: L", "left out: S.h5"))


def test_a_third_parameter_splits_the_lines_and_leaves_no_map(tmp_path):
    scan = {"alpha": [0.2, 0.6], "beta": [0.3, 0.8], "L": [8, 10]}
    found = compare(simulate("open-tasep", tmp_path, scan=scan, **CHAIN | {"M": 1}))
    assert found.labels[1] == "alpha = 0.2, beta = 0.3, L = 10" and "one plane" in found.notes[0]
    assert set(shown(figures.scan_density, found).groupby("series").size()) == {2}
    with pytest.raises(TlmpiError, match="one run at each point"):
        shown(figures.scan_map, found, "density")
