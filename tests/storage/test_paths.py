"""The names that users give, and those that we derive from them."""

import os
from pathlib import Path

import pytest

from tlmpi import TlmpiError
from tlmpi.storage.paths import companion_of, named, output_path, stem_of


@pytest.mark.parametrize("name", ["results/", "results/.", "..", "/"])
def test_a_folders_name_is_no_output(name):
    with pytest.raises(TlmpiError, match=r"folder.*run\.h5"):
        output_path(name)


@pytest.mark.parametrize("name", ["", "a\0b", None, 7, b"run.h5"])
def test_what_is_no_name_is_refused(name):
    with pytest.raises(TlmpiError, match="no file name"):
        output_path(name)


def test_a_tilde_that_no_shell_has_expanded_is_the_home_folder():
    assert output_path("~/run.h5") == Path.home() / "run.h5"


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("run.h5", "run"),
        ("rho=0.25", "rho=0.25"),
        ("rho=0.25.h5", "rho=0.25"),
        ("scan.L100", "scan.L100"),
        ("a=1.5e3.toml", "a=1.5e3"),
        (".h5", ".h5"),
    ],
)
def test_only_an_extension_is_taken_for_one(name, stem):
    assert stem_of(Path(name)) == stem


@pytest.mark.parametrize("letter", ["x", "ρ"])  # noqa: RUF001
def test_derived_names_fit_and_stay_distinct(tmp_path, letter):
    stem = letter * (250 // len(os.fsencode(letter)))
    for last in "12":
        named(tmp_path, stem + last, ".checkpoints").mkdir()
    assert len(list(tmp_path.glob(f"{letter * 100}*.checkpoints"))) == 2
    assert named(tmp_path, "x" * 243, ".checkpoints").name == "x" * 243 + ".checkpoints"


def test_a_companion_lies_beside_the_target_unless_the_link_already_has_one(tmp_path):
    link = tmp_path / "link.h5"
    link.symlink_to("far.h5")
    assert companion_of(link, ".x") == tmp_path / "far.h5.x"
    (tmp_path / "link.h5.x").mkdir()
    assert companion_of(link, ".x") == tmp_path / "link.h5.x"
    (tmp_path / "far.h5.x").mkdir()
    assert companion_of(link, ".x") == tmp_path / "far.h5.x"
