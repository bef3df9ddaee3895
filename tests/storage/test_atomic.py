"""Replacing a file: through links, across file systems, and with what the user set on it."""

import errno
import os
import stat
import struct
from pathlib import Path

import pytest

from tlmpi import TlmpiError
from tlmpi.storage.atomic import check_destination, check_writable, publish, replacing

ACL, DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"


def write(path, text="new"):
    with replacing(path) as draft:
        draft.write_text(text)


def let_user_4321_read(path, attribute):
    """Linux's form of `setfacl -m u:4321:r`: a version, then (tag, rights, id) for each entry."""
    entries = [(1, 6, -1), (2, 4, 4321), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    value = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, attribute, value)
    except (OSError, AttributeError):
        pytest.skip("this file system has no ACLs")
    return value


@pytest.mark.parametrize("there", [True, False])
def test_a_chain_of_links_stays_and_its_target_is_written(tmp_path, there):
    (tmp_path / "scratch").mkdir()
    (tmp_path / "first").symlink_to("scratch/second")
    (tmp_path / "scratch/second").symlink_to("data")
    if there:
        (tmp_path / "scratch/data").write_text("old")
    write(tmp_path / "first")
    assert (tmp_path / "scratch/data").read_text() == "new"
    assert sorted(path.name for path in tmp_path.rglob("*") if not path.is_symlink()) == [
        "data",
        "scratch",
    ]


def test_mode_owner_and_group_stay_and_the_time_moves_on(output):
    output.write_text("old")
    if os.geteuid() == 0:
        os.chown(output, 4321, 8765)
    output.chmod(0o640)
    os.utime(output, (1, 1))
    old = output.stat()
    write(output)
    new = output.stat()
    assert (new.st_mode, new.st_uid, new.st_gid) == (old.st_mode, old.st_uid, old.st_gid)
    assert new.st_mtime > 1 and output.read_text() == "new"


def test_an_acl_and_labels_stay(output):
    output.write_text("old")
    acl = let_user_4321_read(output, ACL)
    os.setxattr(output, "user.project", b"levy")
    write(output)
    assert (os.getxattr(output, ACL), os.getxattr(output, "user.project")) == (acl, b"levy")


def test_a_folders_default_acl_reaches_new_files_only(output, tmp_path):
    output.write_text("old")
    let_user_4321_read(tmp_path, DEFAULT_ACL)
    write(output)
    write(tmp_path / "other")
    assert ACL not in os.listxattr(output) and ACL in os.listxattr(tmp_path / "other")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to a foreign group")
def test_a_group_that_cannot_be_kept_passes_its_rights_to_no_other(output, monkeypatch):
    def refuse(*_):
        raise PermissionError

    output.write_text("old")
    os.chown(output, -1, 8765)
    output.chmod(0o664)
    monkeypatch.setattr(os, "chown", refuse)
    write(output)
    assert stat.S_IMODE(output.stat().st_mode) == 0o644


def test_a_draft_on_another_file_system_is_brought_over(output, tmp_path, monkeypatch):
    def within_a_folder(source, target, real=os.replace):
        if source.parent != target.parent:
            raise OSError(errno.EXDEV, "another file system")
        real(source, target)

    monkeypatch.setattr(os, "replace", within_a_folder)
    (tmp_path / "far").mkdir()
    (tmp_path / "far/draft").write_text("new")
    output.write_text("old")
    output.chmod(0o600)
    publish(tmp_path / "far/draft", output)
    assert output.read_text() == "new" and stat.S_IMODE(output.stat().st_mode) == 0o600
    assert sorted(tmp_path.rglob("*")) == [tmp_path / "far", output]


def test_a_failure_keeps_the_old_file_and_leaves_no_draft(output):
    output.write_text("old")
    with pytest.raises(TlmpiError, match="Free some disk"), replacing(output) as draft:
        draft.write_text("half")
        raise OSError(errno.ENOSPC, "full")
    assert output.read_text() == "old" and os.listdir(output.parent) == [output.name]


def test_the_longest_name_can_be_written(tmp_path):
    write(tmp_path / ("x" * 255))
    assert os.listdir(tmp_path) == ["x" * 255]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("loop", "symbolic links"),
        ("purged", "a link to .*there is no folder .*scratch"),
        ("purged/run.h5", "there is no folder .*a link to"),
        ("pipe", "pipe"),
        ("pipe/run.h5", "there is no folder"),
        ("x" * 256, "too long"),
        (".", "is a folder"),
    ],
)
def test_what_cannot_become_a_file_is_refused(tmp_path, name, cause):
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "purged").symlink_to("scratch/run.h5")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(TlmpiError, match=cause):
        check_destination(tmp_path / name)


@pytest.mark.parametrize(
    ("folder", "file", "cause"),
    [(0o777, 0o444, "chmod"), (0o555, 0o666, "folder . is read-only"), (0o1777, 0o666, "user's")],
)
def test_what_a_user_may_not_replace_is_refused_before_the_work(
    output, monkeypatch, folder, file, cause
):
    """Root may write anything, so the answers are those that a stranger would get."""
    output.write_text("old")
    monkeypatch.chdir(output.parent)
    monkeypatch.setattr(os, "geteuid", lambda: 4321)
    monkeypatch.setattr(os, "access", lambda path, wanted: os.stat(path).st_mode & wanted == wanted)
    output.chmod(file)
    output.parent.chmod(folder)
    try:
        with pytest.raises(TlmpiError, match=cause):
            check_writable(Path(output.name))
    finally:
        output.parent.chmod(0o777)
    output.chmod(0o666)
    check_writable(Path(output.name))
