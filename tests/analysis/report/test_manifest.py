import json

import pytest

from tlmpi import TlmpiError
from tlmpi_analysis.report.manifest import MANIFEST, store


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != MANIFEST}


def test_own_unchanged_files_are_replaced_and_others_stay(tmp_path):
    store(tmp_path, {"a": b"1", "stale": b"1", "edited": b"1"}, "run", False)
    (tmp_path / "notes").write_bytes(b"mine")
    (tmp_path / "edited").write_bytes(b"mine")
    store(tmp_path, {"a": b"2"}, "run", False)
    assert contents(tmp_path) == {"a": b"2", "notes": b"mine", "edited": b"mine"}


@pytest.mark.parametrize("case", ["foreign", "edited", "another run"])
def test_other_files_are_replaced_only_when_asked(tmp_path, case):
    if case != "foreign":
        store(tmp_path, {"a": b"old"}, case, False)
    if case != "another run":
        (tmp_path / "a").write_bytes(b"mine")
    before = contents(tmp_path)
    with pytest.raises(TlmpiError, match="--overwrite"):
        store(tmp_path, {"b": b"new", "a": b"new"}, "edited", False)
    assert contents(tmp_path) == before
    store(tmp_path, {"a": b"new"}, "edited", True)
    assert contents(tmp_path) == {"a": b"new"}


def test_nothing_outside_the_folder_is_touched(tmp_path):
    folder, outside = tmp_path / "report", tmp_path / "outside"
    outside.write_bytes(b"1")
    store(folder, {"a": b"1"}, "run", False)
    manifest = json.loads((folder / MANIFEST).read_text())
    manifest["files"]["../outside"] = manifest["files"]["a"]
    (folder / MANIFEST).write_text(json.dumps(manifest))
    (folder / "b").symlink_to(outside)
    store(folder, {"b": b"2"}, "run", True)
    assert outside.read_bytes() == b"1"
    assert contents(folder) == {"b": b"2"}
