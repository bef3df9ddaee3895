import csv
import re
from html import escape

import pytest

from helpers import plan_of, run_of
from tlmpi_analysis import Run, write_report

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
    names = {path.name for path in report.parent.glob("[!.]*")} - {"index.html"}
    assert set(re.findall(r'href="([^#"]+)"', page)) == names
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


def test_page_opens_with_the_verdict_then_the_collapses_and_folds_its_tables(report):
    page = report.read_text(encoding="utf-8")
    assert re.findall(r"<h2[^>]*>(\w+)", page)[:2] == ["Verdict", "Collapses"]
    assert page.index("<b>Heat mode (1)</b>") < page.index("<img")
    assert "<details open" not in page and page.count("<table") <= page.count("<details")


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
