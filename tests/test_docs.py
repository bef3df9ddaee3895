"""The manual's examples run, and its links lead somewhere."""

import csv
import re
import tomllib
from pathlib import Path

import pytest

import tlmpi
import tlmpi_analysis
from helpers import plan_of, result_of
from tlmpi.config import KEYS, parse_config
from tlmpi.storage.hdf5 import write_result

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result(tmp_path / "run.h5", result_of(plan_of(L=6000, M=1)))
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert len(names) > 1


def test_config_examples_read():
    configs = [block for page in PAGES for block in blocks(page, "toml")]
    assert configs
    for text in configs:
        if "[model]" in text:
            assert parse_config(text).model.lanes
        else:  # an excerpt
            table = tomllib.loads(text)
            changes = [line for line in text.splitlines() if re.match(r"\w+ *=", line)]
            assert table and tlmpi.load_config("demo", changes).run


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        text = re.sub(r"(?m)`[^`]*`|\$+[^$]*\$+|^    .*", "", prose(page))
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([^) ]*))?\)", text):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)


def test_the_citation_has_this_version():
    assert f"\nversion: {tlmpi.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_key_of_a_config_is_in_the_manual():
    manual = (ROOT / "docs" / "config.md").read_text()
    assert not [key for keys in KEYS.values() for key in keys if f"`{key}`" not in manual]


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    public = {*tlmpi.__all__, *tlmpi_analysis.__all__} - {"__version__"}
    assert not [name for name in public if not re.search(rf"\b{name}\b", manual)]


@pytest.mark.parametrize("name", ["example1", "example2"])
def test_the_papers_stored_data_give_the_stored_fits(name):
    run = tlmpi_analysis.load(ROOT / "docs" / "paper" / f"{name}.h5")
    with open(ROOT / "docs" / "paper" / f"{name}-l1.csv") as table:
        last = list(csv.DictReader(table))[-1]
    profile = tlmpi_analysis.profiles(run, float(last["lag"]))[int(last["mode"])]
    fit = tlmpi_analysis.fit_l1(profile, run.theory())
    assert fit.ratio == pytest.approx(float(last["ratio"]), rel=1e-4)
