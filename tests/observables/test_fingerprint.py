"""An observable is known by its answers, and a file's neighbours are its own."""

import hashlib
import importlib
import re
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from helpers import plan_for, same_sums
from launching import stop_after
from launching import tlmpi as command
from strategies import models
from tlmpi import Model, Observable, TlmpiError, simulate
from tlmpi.cli import main
from tlmpi.observables.fingerprint import compared
from tlmpi.observables.loading import load_observables
from tlmpi.observables.probe import observing, tried
from tlmpi.observables.trials import trial_pairs
from tlmpi.storage.hdf5 import read_result
from tlmpi_analysis import load

MODEL = Model([0.3, 0.6], [1, 1])
SIZE = dict(L=60, P=16, M=1, lags=[2], seed=1, quiet=True)
STORED = Path(__file__).parents[1] / "data" / "format-3"


def experiment_of(observable, **settings):
    plan = plan_for(MODEL, **{"L": 200, "lags": [2.0, 5.0]} | settings)
    return observing(plan, tried([observable], plan)).experiment


def measuring(function):
    class Mine(Observable):
        def remember(self, n):
            return n

        def measure(self, n, origin):
            return function(self, n, origin)

    return Mine()


def in_a_row(n, length):
    return np.prod([np.roll(n, k, axis=-1) for k in range(length)], axis=0).sum(axis=-1)


def spline(top):
    curve = CubicSpline([0, 100, 200], [0, top, 0])
    return lambda self, n, origin: n @ np.rint(curve(np.arange(200))).astype(int)


def fussy(factor):
    def measure(self, n, origin):
        assert not in_a_row(n, 40).any()
        return factor * in_a_row(n, 2)

    return measure


CHANGES = {
    "inside a library's object": (spline(9), spline(10)),
    "a rare pattern": tuple(lambda self, n, o, k=k: in_a_row(n[:, 0], k) for k in (30, 31)),
    "a rare event": tuple(lambda self, n, o, k=k: k * (n == o).all(axis=-1) for k in (1, 2)),
    "at one lag": tuple(lambda self, n, o, k=k: n * (k if self.lag == 5 else 1) for k in (1, 2)),
    "which time": (lambda self, n, o: n, lambda self, n, o: o),
    "which lane": (lambda self, n, o: n[:, 0], lambda self, n, o: n[:, 1]),
    "the direction": tuple(lambda self, n, o, k=k: n * np.roll(o, k, axis=-1) for k in (1, -1)),
    "in a class that fails on some trials": (fussy(1), fussy(2)),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_of_the_answers_is_seen(name):
    old, new = (experiment_of(measuring(function)) for function in CHANGES[name])
    assert list(compared(old, new)) == [("Mine", "changed")]


@pytest.mark.parametrize("limit", [48, 55, 60, 68])
def test_a_threshold_among_the_usual_free_numbers_is_seen_to_move(limit):
    counts = (lambda self, n, o, k=k: n[:, 0].sum(axis=-1) > k for k in (limit, limit + 1))
    old, new = (experiment_of(measuring(count), ensemble="grand") for count in counts)
    assert list(compared(old, new)) == [("Mine", "changed")]


def test_other_code_seeds_sizes_and_lags_with_the_same_answers_agree():
    calls = []

    def counting(self, n, origin):
        calls.append(1)
        return np.einsum("cix,cix->ci", n, origin).astype(np.int32)

    old = experiment_of(measuring(lambda self, n, origin: (n * origin).sum(axis=-1)))
    new = experiment_of(measuring(counting), seed=2, P=7, M=3, lags=[0.5, 5.0])
    assert old.observables == new.observables and not list(compared(old, new))


def test_runs_with_no_lag_in_common_are_compared_too():
    old, new = (
        experiment_of(measuring(lambda self, n, origin, k=k: k * n), lags=[k]) for k in (2, 3)
    )
    assert list(compared(old, new))


@given(models(most_lanes=2), st.integers(4, 3000), st.sampled_from(["canonical", "grand"]))
def test_trials_are_configurations_that_the_run_could_have(model, L, ensemble):
    experiment = plan_for(model, L=L, ensemble=ensemble).experiment
    earlier, later = map(np.concatenate, zip(*trial_pairs(experiment.system), strict=True))
    assert len(earlier) >= 12 and 0 <= min(earlier.min(), later.min()) <= later.max() <= model.m
    assert np.array_equal(earlier.sum(axis=-1), later.sum(axis=-1))
    assert (earlier.sum(axis=-1) == experiment.system.particles).all() == (ensemble == "canonical")


def test_the_trials_never_change_since_stored_fingerprints_rest_on_them():
    digest = hashlib.sha256()
    for L, ensemble in ((37, "canonical"), (40_000, "grand")):
        plan = plan_for(Model([0.6, 1.5], [1, 1], m=2), L=L, ensemble=ensemble)
        for pair in trial_pairs(plan.experiment.system):
            digest.update(np.array(pair, np.uint8).tobytes())
    assert digest.hexdigest()[:16] == "eb2050598520c349"


SOURCE = """
import tlmpi
{top}

class Obs(tlmpi.Observable):
    def measure(self, n, origin):
        {inside}
        return 0 * n[:, 0, 0] + K
"""
IMPORTS = {
    "at the top": ("from params import K", ""),
    "through a neighbour": ("from helper import K", ""),
    "from a package": ("from box.inner import K", ""),
    "in the method": ("", "from params import K"),
    "by name": ("import importlib; K = importlib.import_module('params').K", ""),
    "by name in the method": (
        "import params, pickle",
        "K = pickle.loads(pickle.dumps(params.value))()",
    ),
    "on a path of its own": (
        "import os, sys; sys.path.append(os.path.dirname(__file__) + '/box'); from inner import K",
        "",
    ),
}


def write_folder(folder, value, top, inside):
    (folder / "box").mkdir(parents=True, exist_ok=True)
    (folder / "obs.py").write_text(SOURCE.format(top=top, inside=inside))
    (folder / "helper.py").write_text("from params import K")
    for name in ("params.py", "box/inner.py"):
        (folder / name).write_text(f"K = {value}\ndef value(): return K")
    return f"{folder / 'obs.py'}:Obs"


def measured(path, observable):
    return load(simulate(MODEL, path, observables=[observable], **SIZE)).observable("Obs", 2).value


@pytest.mark.parametrize("way", IMPORTS)
def test_each_run_imports_the_neighbours_of_its_own_file_as_they_are_now(tmp_path, way):
    path, modules = list(sys.path), {"params", "helper", "box", "inner"}
    for value, folder in enumerate("aba"):
        observable = write_folder(tmp_path / folder, value, *IMPORTS[way])
        assert measured(tmp_path / f"{value}.h5", observable) == value
    assert sys.path == path and not modules & set(sys.modules)


def test_a_module_that_the_script_has_imported_is_shared_only_with_its_own_folder(
    tmp_path, monkeypatch
):
    own, other = (write_folder(tmp_path / f"{k}", k, *IMPORTS["at the top"]) for k in (1, 2))
    monkeypatch.syspath_prepend(tmp_path / "1")
    params = importlib.import_module("params")
    try:
        params.K = 7
        assert (measured(tmp_path / "a.h5", own), measured(tmp_path / "b.h5", other)) == (7, 2)
        assert sys.modules["params"] is params
    finally:
        del sys.modules["params"]


def test_two_files_of_one_run_keep_their_neighbours_apart(tmp_path):
    names = [write_folder(tmp_path / f"{k}", k, *IMPORTS["in the method"]) for k in (1, 2)]
    n = np.zeros((1, 1, 4), int)
    assert [one.measure(n, None) for one in load_observables(names)] == [1, 2]


def test_a_class_that_is_reloaded_in_place_goes_on(output):
    """As %autoreload does it: the old class gets the new code, whose source it no longer has."""
    text = "def measure(self, n, origin):\n    return n[:, 0, :3]"
    observable = measuring(None)
    for name in ("<first>", "<second>"):
        exec(compile("\n" * len(name) + text, name, "exec"), names := {})
        type(observable).measure = names["measure"]
        simulate(MODEL, output, observables=[observable], **SIZE | {"P": 16 * len(name)})
    assert load(output).P == 128


def test_a_batch_under_way_does_not_go_on_with_another_memory(tmp_path):
    source = (
        "import tlmpi\nclass Obs(tlmpi.Observable):\n"
        "    def remember(self, n): return {0} n\n"
        "    def measure(self, n, origin): return n * ({0} origin)\n"
    )
    words = ["tasep", "--set=L=60", "--set=P=16", "--set=M=1", "--set=lags=[9]", "-o", "a.h5"]
    words.append("--set=observables=obs.py:Obs")
    (tmp_path / "obs.py").write_text(source.format(""))
    assert command(*words, patch=stop_after(1), cwd=tmp_path)[0] == 75
    (tmp_path / "obs.py").write_text(source.format("1 -"))
    status, text = command(*words, cwd=tmp_path)
    assert status == 1 and "remember no longer returns" in text


def test_a_fingerprint_of_format_3_lets_the_run_go_on_and_merge_with_a_note(tmp_path, capsys):
    shutil.copy(STORED / "run.toml", tmp_path)
    source = re.sub("fingerprint = .*", "", (STORED / "stays.py").read_text())
    (tmp_path / "stays.py").write_text(source)
    old, new, other, both = (str(tmp_path / f"{name}.h5") for name in ("old", "new", "other", "ab"))
    with h5py.File(shutil.copy(STORED / "finished.h5", old), "r+") as file:
        del file["run/observables"]
        file["run/observables"] = np.bytes_('{"Stays": "0123456789abcdef"}')
    run, untouched = [str(tmp_path / "run.toml"), "-o"], shutil.copy(old, f"{old}.copy")
    assert command(*run, old, "--set=P=20", patch=stop_after(1))[0] == 75
    assert main([*run, old, "--set=P=20"]) == 0
    assert "Stays has a fingerprint of its source code" in capsys.readouterr().err
    shutil.copy(STORED / "finished.h5", both)
    assert main([str(STORED / "run.toml"), "-o", both, "--set=P=20"]) == 0
    assert same_sums(read_result(old).tally, read_result(both).tally)

    assert main([*run, new, "--set=seed=8"]) == 0
    assert main(["merge", untouched, new, "-o", both, "--overwrite"]) == 0
    assert "taken to measure the same" in capsys.readouterr().err
    (tmp_path / "stays.py").write_text(source.replace("n * origin", "n + origin"))
    assert main([*run, other, "--set=seed=9"]) == 0
    for names in ([untouched, new], [both], [old]):  # it is taken on trust only once
        assert main(["merge", *names, other, "-o", str(tmp_path / "abc.h5")]) == 1
        assert "fingerprints differ" in capsys.readouterr().err
    assert main([*run, old, "--set=P=24"]) == 1 and "has changed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "answer", "words"),
    [
        ({"dtype": np.int8}, lambda n: n, "m = 200 is too large"),
        ({}, lambda n: np.ma.masked_greater(n, 0), "masked entries"),
    ],
)
def test_no_cast_changes_what_an_observable_sees_or_says(settings, answer, words):
    observable = measuring(lambda self, n, origin: answer(n))
    vars(observable).update(settings)
    with pytest.raises(TlmpiError, match=words):
        tried([observable], plan_for(Model([150.0], [1], m=200), L=8))
