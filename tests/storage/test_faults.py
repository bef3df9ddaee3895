"""Flipped bits, full disks and kills: nothing wrong loads, and nothing is left behind."""

import resource
import shutil
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import tlmpi
from helpers import plan_of, result_of, same_sums
from launching import ENVIRONMENT, QUICK, pieces, sets, stop_after
from launching import tlmpi as command
from tlmpi import TlmpiError
from tlmpi.cli import main
from tlmpi.commands import status
from tlmpi.storage.hdf5 import read_result, write_result
from tlmpi_analysis import analyse, load, write_report

TINY = {"L": 8, "P": 2, "M": 1, "lags": "[1]"}


@pytest.fixture
def two(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["a.h5", "b.h5"]):
        write_result(tmp_path / name, result_of(plan_of(**QUICK, seed=seed)))
    return ["a.h5", "b.h5"]


def test_any_change_to_any_stored_number_is_noticed(output, tmp_path):
    write_result(output, result_of(plan_of(**TINY)))
    places = []

    def note(name, item):
        places.extend((name, attribute) for attribute in item.attrs)
        places.extend([(name, None)] * isinstance(item, h5py.Dataset))

    with h5py.File(output) as file:
        note("/", file)
        file.visititems(note)
    assert len(places) > 40
    for name, attribute in places:
        with h5py.File(shutil.copy(output, tmp_path / "changed.h5"), "r+") as file:
            holder, key = (file[name].attrs, attribute) if attribute else (file[name], ...)
            value = np.array(holder[key])
            if value.dtype.kind == "U":
                holder[key] = f"{value}!"
            else:
                value.reshape(-1).view(np.uint8)[0] ^= 1
                holder[key] = value
        with pytest.raises(TlmpiError):
            load(tmp_path / "changed.h5")


def test_a_flipped_bit_is_refused_or_changes_nothing(output):
    write_result(output, result := result_of(plan_of(**TINY)))
    data, refused = output.read_bytes(), 0
    for bit in np.random.default_rng(0).choice(8 * len(data), 400, replace=False).tolist():
        spoiled = bytearray(data)
        spoiled[bit // 8] ^= 1 << bit % 8
        output.write_bytes(spoiled)
        try:
            found = read_result(output)
        except TlmpiError:
            refused += 1
        else:
            assert found.plan == result.plan
            assert same_sums(found.tally, result.tally)
    assert refused > 100


def test_a_users_own_additions_to_a_result_do_no_harm(output):
    write_result(output, result_of(plan_of(**TINY)))
    with h5py.File(output, "r+") as file:
        file.attrs["remark"], file["mine/fit"] = "the good one", [1.5]
    assert read_result(output).plan.P == 2


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


def test_status_calls_only_sound_checkpoints_safe(output, monkeypatch):
    assert command("demo", *sets(QUICK), "-o", output, patch=stop_after(3))[0] == 75
    (piece,) = pieces(output)
    assert "is safe in 1" in "".join(status.status(output))
    with monkeypatch.context() as patch:
        patch.setattr(status, "MOST_CHECKED", 10)
        said = "".join(status.status(output))
        assert "safe" not in said and "1 file(s) were not checked" in said
    with h5py.File(piece) as file:
        place = file["batch/state"].id.get_offset()
    flip(piece, place)
    said = "".join(status.status(output))
    assert "safe" not in said and f"{piece.name} is damaged" in said and "0.0% done" in said


def test_status_does_not_call_a_damaged_result_finished(two):
    with h5py.File("a.h5") as file:
        place = file["lags/2/sums"].id.get_offset()
    flip(Path("a.h5"), place)
    with pytest.raises(TlmpiError, match="checksum of lag 20"):
        status.status(Path("a.h5"))


@pytest.mark.parametrize("room", [300, 20_000, 70_000])
@pytest.mark.parametrize(
    "words",
    [["tlmpi_analysis", "export", "a.h5"], ["tlmpi", "merge", "a.h5", "b.h5"]],
    ids=["export", "merge"],
)
def test_a_full_disk_gives_one_line_and_leaves_nothing(two, words, room):
    done = subprocess.run(
        [sys.executable, "-B", "-m", *words, "-o", "out"],
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert done.returncode == 1 and "Free some disk" in done.stderr
    assert done.stderr.count("\n") == 1 and sorted(map(str, Path().iterdir())) == two


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_killed_merge_leaves_no_draft_beyond_the_next_one(two, number):
    patch = (
        "import os, tlmpi.storage.atomic as atomic\n"
        f"atomic.publish = lambda *_: os.kill(os.getpid(), {int(number)})"
    )
    other = Path("other.h5.0123abcd.draft")
    other.touch()
    assert command("merge", *two, "-o", "a[b].h5", patch=patch)[0] != 0
    assert len(list(Path().glob("*.draft"))) == 1 + (number == signal.SIGKILL)
    assert main(["merge", *two, "-o", "a[b].h5"]) == 0
    assert list(Path().glob("*.draft")) == [other]


def test_a_report_clears_away_what_a_killed_one_left(tmp_path):
    (left := tmp_path / ".writing-abcd1234").mkdir()
    (left / "modes.png").touch()
    with warnings.catch_warnings(action="ignore"):
        write_report(
            load(tlmpi.simulate("tasep", tmp_path / "a.h5", **TINY | {"lags": 0})), tmp_path
        )
    assert not left.exists()


def blurred(output, first=4.0, **settings):
    """A run as an earlier tlmpi stored it from np.geomspace(1, 64, 7)."""
    config = tlmpi.load_config("tasep", {"L": 100, "P": 16, "M": 1, "lags": [4, 8]} | settings)
    config = replace(
        config, run=replace(config.run, lags=tuple(sorted((first, 7.999999999999999))))
    )
    write_result(output, result_of(tlmpi.plan.make_plan(config)))
    return str(output)


def test_lags_that_differ_by_rounding_merge_into_one(tmp_path, capsys):
    size = dict(L=100, P=16, M=1, quiet=True)
    names = [
        str(tlmpi.simulate("tasep", tmp_path / f"{seed}.h5", lags=lags, seed=seed, **size))
        for seed, lags in enumerate([np.geomspace(1, 64, 7), [8], [np.float32(8.000001)]])
    ]
    names.append(blurred(tmp_path / "old.h5", seed=9))
    assert main(["merge", *names, "-o", str(tmp_path / "all.h5")]) == 0
    run = load(tmp_path / "all.h5")
    assert run.lags[:4] == (1, 2, 4, 8) and run.structure_function(8).weights.sum() == 48
    assert "nearly equal, and stay apart" in capsys.readouterr().err and not run.partial


def test_an_old_run_with_one_lag_in_two_spellings_counts_once_in_a_merge(tmp_path, output):
    new = tlmpi.simulate("tasep", tmp_path / "new.h5", L=100, P=16, M=1, lags=[8], quiet=True)
    assert (
        main(["merge", blurred(tmp_path / "old.h5", 8.0, seed=9), str(new), "-o", str(output)]) == 0
    )
    assert read_result(output).tally.counts().sum(axis=1).tolist() == [16, 32]


def test_an_empty_name_is_not_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(TlmpiError, match="no file name"):
        write_report(analyse(load(blurred("a.h5"))), "")


def test_a_stored_run_keeps_its_blurred_lag_when_it_goes_on(output):
    blurred(output)
    lags = [4, 7.999999999999999, 12]
    run = load(tlmpi.simulate("tasep", output, L=100, P=32, M=1, lags=lags, quiet=True))
    assert run.lags == tuple(lags) and run.P == 32


def test_a_run_of_the_demo_from_before_it_had_free_numbers_goes_on(output, capsys):
    config = tlmpi.load_config("demo", TINY | {"lags": [1]})
    config = replace(config, run=replace(config.run, ensemble="canonical"))
    write_result(output, result_of(tlmpi.plan.make_plan(config)))
    words = ["demo", *sets(TINY | {"P": 3}), "-o", str(output)]
    assert main([*words, "--set=ensemble=grand"]) == 1
    assert main(words) == 0 and "and keeps that" in capsys.readouterr().err
    assert main(words) == 0 and "already finished" in capsys.readouterr().out
    assert (read_result(output).plan.experiment.system.ensemble, read_result(output).plan.P) == (
        "canonical",
        3,
    )


def test_paths_keep_their_meaning_when_the_folder_changes(tmp_path, monkeypatch):
    found = []
    for seed, output in enumerate(["run.h5", None]):
        (folder := tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(folder)
        found.append(tlmpi.simulate("tasep", output, **TINY | {"lags": 0}, seed=seed, quiet=True))
    monkeypatch.chdir(tmp_path)
    assert [read_result(path).plan.seeds for path in found] == [[0], [1]]


def test_a_tilde_is_the_home_folder_everywhere(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "my.toml").write_text(tlmpi.load_config("tasep", TINY | {"lags": 1}).to_toml())
    for seed in (1, 2):
        assert main(["~/my.toml", "-o", f"~/{seed}.h5", f"--set=seed={seed}"]) == 0
    assert main(["merge", "~/1.h5", "~/2.h5", "-o", "~/both.h5"]) == 0
    assert main(["status", "~/both.h5"]) == 0 and load("~/both.h5").P == 4
    with pytest.raises(TlmpiError, match="no such file"):
        load("~nobody-of-that-name/run.h5")
