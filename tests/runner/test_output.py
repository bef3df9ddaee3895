"""Outputs as clusters have them: behind links, on other file systems, and with odd names."""

import os
import shutil
import stat
import tempfile
from pathlib import Path

import pytest

from launching import (
    QUICK,
    after_steps,
    assert_bits_of_a_straight_run,
    pieces,
    sets,
    stop_after,
    tlmpi,
)
from tlmpi.cli import main
from tlmpi.commands.status import status
from tlmpi.storage import lock
from tlmpi.storage.hdf5 import read_result
from tlmpi_analysis import load

FEWER = QUICK | {"P": 64}
NOT_OURS = "import os; os.access = lambda path, mode, **_: not mode & os.W_OK"


def run(output, settings=QUICK, *words, **options):
    return tlmpi("demo", "-o", output, *sets(settings), *words, **options)


def said_of(output):
    return "\n".join(status(output))


@pytest.fixture
def scratch():
    """A folder on another file system, where there is one."""
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as name:
        yield Path(name)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run.h5"
    assert run(path, FEWER)[0] == 0
    return path


@pytest.fixture
def finished(stored, output):
    return Path(shutil.copy(stored, output))


def test_raising_P_through_a_link_works_on_its_target(stored, output, scratch):
    target = Path(shutil.copy(stored, scratch / "far.h5"))
    target.chmod(0o640)
    output.symlink_to(target)
    assert run(output, patch=stop_after(5))[0] == 75
    assert pieces(target) and os.listdir(output.parent) == [output.name]
    assert "extension is unfinished" in said_of(output) and "unfinished" in said_of(target)
    code, text = run(output)
    assert code == 0 and "resuming" in text and output.readlink() == target
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    assert_bits_of_a_straight_run(target, QUICK)


def test_a_link_shares_the_lock_of_its_target(output, scratch):
    output.symlink_to(scratch / "far.h5")
    (scratch / "far.h5.checkpoints").mkdir()
    held = lock.Lock(scratch / "far.h5.checkpoints")
    code, text = run(output)
    held.release()
    assert code == 1 and "another job" in text


def test_checkpoints_may_be_sent_to_another_file_system(output, scratch):
    link = Path(f"{output}.checkpoints")
    link.symlink_to(scratch / "not yet made")
    assert run(output, patch=stop_after(5))[0] == 75
    assert list((scratch / "not yet made").glob("*.h5"))
    (link / "paper.draft").write_text("mine")
    assert run(output)[0] == 0 and "finished, 100%" in said_of(output)
    assert os.listdir(link) == ["paper.draft"]
    link.unlink()
    assert os.listdir(output.parent) == [output.name]
    assert_bits_of_a_straight_run(output, QUICK)


@pytest.mark.parametrize("kind", ["file", "purged"])
def test_a_folder_of_checkpoints_that_cannot_be_made_is_named(output, kind):
    folder = Path(f"{output}.checkpoints")
    folder.write_text("") if kind == "file" else folder.symlink_to("gone/folder")
    code, text = run(output)
    assert code == 1 and str(folder) in text and "Traceback" not in text


def test_merge_writes_through_a_link_that_leads_nowhere_yet(stored, output, scratch):
    output.symlink_to(scratch / "merged.h5")
    assert main(["merge", str(stored), "-o", str(output)]) == 0
    assert output.is_symlink() and read_result(scratch / "merged.h5").plan.P == 64


def test_a_folders_name_is_not_made_a_file(stored, tmp_path):
    code, text = run(f"{tmp_path}/results/")
    assert code == 1 and "results/run.h5" in text
    assert main(["merge", str(stored), "-o", f"{tmp_path}/results/"]) == 1
    assert not os.listdir(tmp_path)


@pytest.mark.mpi
def test_names_from_scans_work_at_any_length(tmp_path):
    """With parallel HDF5, ROMIO would take `nfs:` for a driver."""
    output = Path("nfs:12:30 [a]*", "rho=0.25,t=12:30".ljust(255, "x"))
    (tmp_path / output.parent).mkdir()
    assert run(output, patch=stop_after(5), cwd=tmp_path)[0] == 75
    assert "stopped and unfinished" in said_of(tmp_path / output)
    code, text = run(output, ranks=2, cwd=tmp_path, env={"OMPI_MCA_io": "^ompio"})
    assert code == 0 and "resuming" in text and "rank 0 writes, as" not in text, text
    assert os.listdir(tmp_path / output.parent) == [output.name]
    assert_bits_of_a_straight_run((tmp_path / output).rename(tmp_path / "run.h5"), QUICK)


def test_a_read_only_result_counts_as_finished_and_is_not_added_to(finished):
    Path(f"{finished}.checkpoints").mkdir()
    code, text = run(finished, FEWER, patch=NOT_OURS)
    assert code == 0 and "already finished" in text
    code, text = run(finished, patch=NOT_OURS)
    assert code == 1 and "read-only" in text and not pieces(finished)


@pytest.mark.parametrize(
    ("changes", "end"),
    [({"seed": 2}, "USR1"), ({}, "USR1"), ({"P": 128}, "USR1"), ({"seed": 2}, "KILL")],
)
def test_an_unfinished_replacement_is_told_of(finished, changes, end):
    """SIGKILL comes before the first checkpoint."""
    patch = after_steps(3, f"os.kill(os.getpid(), signal.SIG{end})")
    run(finished, FEWER | changes, "--overwrite", patch=patch)
    assert "stopped and unfinished" in said_of(finished)
    assert "replacement is unfinished" in said_of(finished)
    old = load(finished)
    assert old.P == 64 and "replacement" in old.notes[0]


def test_a_finished_replacement_leaves_no_note_and_a_foreign_file_hides_no_progress(output):
    output.write_text("not a result")
    run(output, FEWER, "--overwrite", patch=stop_after(3))
    assert "replacement is unfinished" in said_of(output) and "is safe in" in said_of(output)
    assert run(output, FEWER, "--overwrite")[0] == 0
    assert "finished, 100%" in said_of(output) and "replacement" not in str(load(output).notes)


def test_a_folder_copied_during_a_run_can_be_resumed(output, tmp_path):
    run(output, patch=stop_after(5))
    held = lock.Lock(Path(f"{output}.checkpoints"))
    shutil.copytree(held.folder, tmp_path / "copy.h5.checkpoints")
    assert "stopped and unfinished" in said_of(tmp_path / "copy.h5")
    code, text = run(tmp_path / "copy.h5")
    held.release()
    assert code == 0 and "resuming" in text
    assert_bits_of_a_straight_run(tmp_path / "copy.h5", QUICK)
