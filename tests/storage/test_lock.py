"""A lock counts while its job lives, and only in the folder that the job locked."""

import json
import os
import shutil
import subprocess
import time

import psutil
import pytest

from tlmpi import TlmpiError
from tlmpi.storage import lock


@pytest.fixture
def held(tmp_path, monkeypatch):
    """A folder that this process has locked. A watch ends at the first beat that it sees."""
    monkeypatch.setattr(lock, "HEARTBEAT", 0.02)
    (tmp_path / "original").mkdir()
    mine = lock.Lock(tmp_path / "original")
    yield mine
    mine.release()


def silent_lock(held, folder, **changes):
    """The lock that `held` would have left in `folder`, had it stopped beating."""
    folder.mkdir()
    record = held._identity | {"folder": str(folder), "inode": folder.stat().st_ino}
    (folder / "lock-1").write_text(json.dumps(record | changes))
    return folder


def refused(folder):
    try:
        lock.Lock(folder).release()
    except TlmpiError as error:
        assert "another job" in str(error)
        return True
    return False


@pytest.mark.parametrize("copy", [shutil.copy2, os.link], ids=["cp -a", "cp -al"])
@pytest.mark.parametrize("host", ["this", "another"])
def test_a_copy_of_a_locked_folder_is_free(held, tmp_path, monkeypatch, copy, host):
    shutil.copytree(held.folder, tmp_path / "copy", copy_function=copy)
    if host == "another":
        monkeypatch.setattr(lock, "_machine", lambda: "another")
    assert lock.owner(tmp_path / "copy") is None and not refused(tmp_path / "copy")
    assert refused(held.folder) and not held.lost


def test_a_copy_whose_original_is_out_of_sight_is_free_after_a_watch(held, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "WATCH", 0.05)
    folder = silent_lock(held, tmp_path / "copy", inode=-1)
    record = json.loads((folder / "lock-1").read_text()) | {"folder": "/not/mounted/here"}
    (folder / "lock-1").write_text(json.dumps(record))
    assert not refused(folder)


def test_another_name_of_a_locked_folder_is_locked(held, tmp_path):
    (tmp_path / "link").symlink_to(held.folder)
    assert refused(tmp_path / "link")


def test_a_live_lock_survives_a_shift_of_its_start_time(held, monkeypatch):
    boot = psutil.boot_time()
    monkeypatch.setattr(psutil, "boot_time", lambda: boot + 3)
    assert lock.owner(held.folder) and refused(held.folder)


def test_a_live_lock_of_a_hidden_process_counts(held, monkeypatch):
    def hidden(pid):
        raise psutil.NoSuchProcess(pid)

    monkeypatch.setattr(psutil, "Process", hidden)
    assert lock.owner(held.folder) and refused(held.folder)


def test_a_live_lock_counts_where_the_clocks_differ_by_hours(held, monkeypatch):
    monkeypatch.setattr(lock, "_machine", lambda: "another")
    monkeypatch.setattr(lock, "HEARTBEAT", 1.0)
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 7200)
    assert refused(held.folder)


def test_a_suspended_job_keeps_its_lock(held, tmp_path):
    assert refused(silent_lock(held, tmp_path / "suspended"))


def test_a_reused_process_id_holds_no_lock(held, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "WATCH", 0.05)
    assert not refused(silent_lock(held, tmp_path / "dead", started=-1))


def test_a_job_that_ended_on_this_host_is_not_waited_for(held, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_beats", None)
    with subprocess.Popen(["true"]) as child:
        os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
        assert not refused(silent_lock(held, tmp_path / "zombie", pid=child.pid))
    assert not refused(silent_lock(held, tmp_path / "gone", pid=child.pid))
