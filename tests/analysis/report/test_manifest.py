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


def test_manifest_cannot_name_files_outside_its_folder(tmp_path):
    folder, outside = tmp_path / "report", tmp_path / "outside"
    outside.write_bytes(b"1")
    store(folder, {"a": b"1"}, "run", False)
    manifest = json.loads((folder / MANIFEST).read_text())
    manifest["files"]["../outside"] = manifest["files"]["a"]
    (folder / MANIFEST).write_text(json.dumps(manifest))
    store(folder, {"b": b"2"}, "run", True)
    assert outside.read_bytes() == b"1"
    assert contents(folder) == {"b": b"2"}


def test_links_stay_and_replaced_files_keep_their_permissions(tmp_path):
    link, folder, moved = tmp_path / "link", tmp_path / "scratch" / "report", tmp_path / "moved"
    link.symlink_to(folder)
    store(link, {"a": b"1", "b": b"1"}, "run", False)
    (folder / "a").rename(moved)
    (folder / "a").symlink_to(moved)
    (folder / "b").chmod(0o640)
    store(link, {"a": b"2", "b": b"2"}, "run", False)
    assert link.is_symlink() and (folder / "a").is_symlink()
    assert contents(folder) == {"a": b"2", "b": b"2"} and moved.read_bytes() == b"2"
    assert (folder / "b").stat().st_mode & 0o777 == 0o640


def test_link_to_a_users_own_file_is_refused(tmp_path):
    (tmp_path / "mine").write_bytes(b"mine")
    (tmp_path / "a").symlink_to("mine")
    with pytest.raises(TlmpiError, match="--overwrite"):
        store(tmp_path, {"a": b"1"}, "run", False)
    assert (tmp_path / "mine").read_bytes() == b"mine"
