import csv
import math
import re
from html import escape

import pandas
import pytest

from helpers import plan_of, run_of
from tlmpi_analysis import Run, analyse, write_report

NAME, CONFIG = r"=cmd() <script>x</script> $\nonsense$", "# </pre><img src=x onerror=y> ${body}"


@pytest.fixture(scope="module")
def report(synthetic, tmp_path_factory):
    """Of an unfinished run: its second lag lacks most groups, and its third has none."""
    result = synthetic(lags=[1000, 2000, 3000], ratio=1.2, name=NAME, config_text=CONFIG).result
    for lag, first in ((2000, 12), (3000, 0)):
        result.tally.samples[lag][first:] = result.tally.sums[lag]["structure_function"][first:] = 0
    return write_report(Run(result), tmp_path_factory.mktemp("report"))


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_page_is_self_contained_and_links_every_file(report):
    page = report.read_text(encoding="utf-8")
    names = {path.relative_to(report.parent).as_posix() for path in report.parent.rglob("[!.]*.*")}
    links = set(re.findall(r'href="([^#"]+)"', page))
    assert links <= names and names - links == {
        "index.html",
        "tables/modes.csv",
        "tables/fourier.csv",
    }
    images = {name.removesuffix(".png") for name in names if name.endswith(".png")}
    assert {
        "modes",
        "amplitudes",
        "heights",
        "collapse_0",
        "diffusive_fit_1",
        "sum_rules",
    } <= images
    assert page.count("<img") == page.count('src="data:image/png;base64,') == len(images)
    assert all((report.parent / f"{name}.pdf").read_bytes().startswith(b"%PDF") for name in images)


def test_page_opens_with_one_table_and_a_few_figures_and_folds_the_rest(report):
    page = report.read_text(encoding="utf-8")
    top = page[: page.index("<details")]
    assert top.count("<table") == 1 and top.index("<table") < top.index("<img")
    heads = ["mode", "class", "z of theory", "measured z", "scale", "ratio to theory", "state"]
    assert re.findall("<th>(.*?)</th>", top) == heads and "<b>Heat mode (1)</b>" in top
    collapses = [f"collapse_{name}" for name in (0, 1, 2, "log_1")]
    assert re.findall("<code>(.*?)</code>", top) == [*collapses, "convergence", "heights"]
    assert "<details open" not in page


def test_every_figure_has_its_named_points_as_csv(report):
    for image in report.parent.glob("*.png"):
        found = rows(report.parent / "figure_data" / f"{image.stem}.csv")
        assert found and all(row["series"] and math.isfinite(float(row["y"])) for row in found)
    peaks = rows(report.parent / "tables" / "peaks.csv")
    points = [row for row in rows(report.parent / "figure_data" / "heights.csv") if row["y_error"]]
    assert [(row["x"], row["y"], row["y_error"]) for row in points] == [
        (row["lag"], row["height"], row["height_error"]) for row in peaks
    ]


def test_tables_have_the_names_that_python_has_and_no_empty_column(synthetic, tmp_path):
    analysis = analyse(synthetic("symmetric", groups=8))
    folder = write_report(analysis, tmp_path).parent
    for name, table in analysis.tables().items():
        expected = pandas.DataFrame(table).replace("", math.nan).dropna(axis=1, how="all")
        found = pandas.read_csv(folder / "tables" / f"{name}.csv")
        pandas.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert "ratio" not in rows(folder / "tables" / "l1.csv")[0]
    assert {"fit", "fit error", "ratio", "van Beijeren"} <= rows(folder / "l1.csv")[0].keys()


def test_text_from_the_file_stays_text(report):
    page = report.read_text(encoding="utf-8")
    assert "<script" not in page and "<img src=x" not in page
    assert escape(NAME) in page and escape(CONFIG) in page
    assert rows(report.parent / "parameters.csv")[0]["value"] == "'" + NAME


def test_tables_hold_the_papers_coefficients(report):
    printed = {"a_s": 2.82842, "a_h": 3.61751}
    table = rows(report.parent / "l1.csv")
    assert float(table[2]["van Beijeren"]) / 2 ** (4 / 3) == pytest.approx(1.6712, abs=1e-4)
    assert [row["a"] for row in table] == ["a_s"] * 2 + ["a_h"] * 2 + ["a_s"] * 2
    for row in table:
        assert float(row["a theory"]) == pytest.approx(printed[row["a"]], abs=1e-5)
        assert abs(float(row["a fit"]) - 1.2 * printed[row["a"]]) < 4 * float(row["a fit error"])


def test_equal_velocities_give_figures_and_sum_rules_and_the_reason(tmp_path):
    config = tmp_path / "equal.toml"
    config.write_text("[model]\ndensities = [0.5, 0.5]\nright = [1, 1]\nleft = [1, 1]\n")
    run = run_of(plan_of(str(config), L=400, P=32, M=4, tau=10, lags=[0, 10], seed=1))
    page = write_report(run, tmp_path / "report")
    assert "equal velocities" in page.read_text(encoding="utf-8")
    assert {"modes.png", "sum_rules.png"} <= {path.name for path in page.parent.iterdir()}


def test_partial_run_is_marked_and_fitted_from_the_groups_it_has(report):
    assert "(partial)</h1>" in report.read_text(encoding="utf-8")
    shares = [float(row["share of samples in"]) for row in rows(report.parent / "lags.csv")]
    assert shares == [1, 12 / 32]
    whole, part = rows(report.parent / "lags.csv")
    assert (whole["groups"], part["groups"]) == ("32", "12")
    assert int(whole["samples"]) > int(part["samples"]) > 0
    fit = rows(report.parent / "fourier.csv")[0]
    assert abs(float(fit["ratio"]) - 1.2) < 4 * float(fit["ratio error"])
