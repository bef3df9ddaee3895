"""Running a scan: its bits, its resumption, and its sharing of the ranks."""

import re
import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import same_sums
from launching import HOURS, finish, ranks_of, script, sets, start, tlmpi, wait_for
from tlmpi import Stopped, TlmpiError, simulate
from tlmpi.cli import main
from tlmpi.cluster.timer import Timer
from tlmpi.config import stored_config
from tlmpi.plan.squads import Load, dealt
from tlmpi.storage import lock
from tlmpi.storage.hdf5 import read_result

SIZES = {"L": 300, "P": 32, "batch": 32, "M": 4, "tau": 5, "lags": [3, 20], "seed": 1}
VALUES = [0.2, 0.3, 0.4]
TYPED = ["demo", *sets(SIZES), "--scan", "rho0=0.2,0.3,0.4"]


def scanned(folder, values=VALUES, **more):
    return simulate("demo", folder, scan={"rho0": values}, quiet=True, **SIZES | more)


def assert_same(folder, other):
    names = sorted(path.name for path in folder.iterdir())
    assert names == sorted(path.name for path in other.iterdir())
    assert all(same_sums(*(read_result(x / name).tally for x in (folder, other))) for name in names)


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir()}


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    return scanned(tmp_path_factory.mktemp("straight") / "scan")


def test_each_point_is_the_run_that_its_stored_config_gives(straight, output):
    assert sorted(stamps(straight)) == [f"rho0={value}.h5" for value in VALUES]
    results = [read_result(path) for path in sorted(straight.iterdir())]
    assert [one.plan.experiment.system.model.densities[1] for one in results] == VALUES
    assert len({one.plan.seeds[0] for one in results}) == 3
    alone = simulate(stored_config(results[1].plan.config_text), output, quiet=True)
    assert same_sums(read_result(alone).tally, results[1].tally)


def test_a_scan_takes_more_values_and_then_a_higher_p(straight, tmp_path):
    before = stamps(folder := scanned(tmp_path / "scan", [0.3]))
    assert_same(scanned(folder, VALUES[::-1]), straight)
    assert before.items() <= stamps(folder).items()
    assert_same(scanned(folder, P=64), scanned(tmp_path / "other", P=64))


def test_a_stopped_scan_resumes_even_while_it_overwrites(straight, tmp_path, monkeypatch):
    folder, stops = scanned(tmp_path / "scan", L=200), 0
    with pytest.raises(TlmpiError, match=r"at rho0=0.2: .* different L .* overwrite=True"):
        scanned(folder, [0.1, *VALUES])
    assert sorted(stamps(folder)) == sorted(stamps(straight))
    while stops < 50:
        steps = iter(range(1000))
        monkeypatch.setattr(Timer, "out_of_time", lambda self, steps=steps: next(steps) >= 10)
        try:
            scanned(folder, overwrite=True)
            break
        except Stopped as stop:
            assert "of 3 points finished" in str(stop)
            stops += 1
    assert 3 <= stops < 50
    assert_same(folder, straight)


def test_points_that_have_not_begun_are_listed(tmp_path, capsys):
    with pytest.raises(Stopped):
        scanned(tmp_path, M=10**3, walltime=0.01)
    assert main(["status", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("unfinished") == 3


def test_a_bad_point_is_named_before_any_work(tmp_path):
    with pytest.raises(TlmpiError, match=r"at rho0=1\.5: "):
        scanned(tmp_path / "scan", [0.2, 1.5])
    with pytest.raises(TlmpiError, match="its output is a folder"):
        scanned(tmp_path / "scan.h5")
    assert not list(tmp_path.iterdir())


def test_status_and_plan_take_a_scan(straight, capsys):
    assert main(["status", str(straight)]) == 0
    assert capsys.readouterr().out.count("finished") == 3
    assert main(["plan", *TYPED, "--ranks", "3"]) == 0
    assert "with 3 point(s) at a time" in capsys.readouterr().out


@given(
    st.lists(st.tuples(st.floats(1, 100), st.integers(1, 40)), min_size=1, max_size=30),
    st.integers(1, 600),
)
def test_every_point_goes_to_one_squad_and_every_squad_has_a_rank(loads, ranks):
    hands = dealt([Load(*load) for load in loads], ranks)
    assert sorted(point for hand in hands for point in hand) == list(range(len(loads)))
    assert all(hands) and len(hands) <= ranks


@pytest.mark.parametrize(
    ("points", "pieces", "ranks", "squads"),
    [(3, 16, 2, 1), (64, 16, 512, 32), (4, 1, 2, 2), (3, 512, 512, 1)],
)
def test_ranks_split_only_as_far_as_a_point_cannot_keep_them_busy(points, pieces, ranks, squads):
    assert len(dealt([Load(1.0, pieces)] * points, ranks)) == squads


@pytest.mark.mpi
def test_squads_of_ranks_give_the_same_bits(straight, tmp_path):
    status, said = tlmpi(*TYPED, "-o", tmp_path / "typed", ranks=4)
    assert status == 0 and "4, on 3 point(s) at a time" in said, said
    assert_same(tmp_path / "typed", straight)
    call = f"import tlmpi; tlmpi.simulate('demo', 'called', scan={{'rho0': {VALUES}}}, **{SIZES})"
    status, said = script(call, tmp_path, ranks=2)
    assert status == 0 and "2, on 2 point(s) at a time" in said, said
    assert_same(tmp_path / "called", straight)


@pytest.mark.mpi
def test_a_signal_to_one_rank_stops_every_squad(tmp_path):
    settings = sets(HOURS | {"P": 16})
    job = start("demo", *settings, "--scan", "rho0=0.2,0.3", "-o", tmp_path, ranks=2)
    folders = [tmp_path / f"rho0={value}.h5.checkpoints" for value in VALUES[:2]]
    wait_for(lambda: all((lock.owner(folder) or {}).get("done") for folder in folders))
    ranks_of(job)[-1].send_signal(signal.SIGUSR1)
    status, said = finish(job, 60)
    assert status == 75 and "Stopped by SIGUSR1, with 0 of 2 points" in said, said
    assert all(list(folder.glob("batch-*.h5")) for folder in folders)


@pytest.mark.mpi
def test_a_fault_in_one_squad_lets_the_others_save_and_is_told_once(tmp_path):
    (tmp_path / "own.py").write_text(
        "import os, tlmpi\nclass Own(tlmpi.Observable):\n"
        "    fingerprint, parts_are_independent = 'own', True\n"
        "    def measure(self, n, origin):\n"
        "        calls.append(0)\n"
        "        if len(calls) > 200 and self.model.densities[1] < 0.25:\n"
        "            os.makedirs('begun', exist_ok=True)\n"
        "        assert self.model.densities[1] < 0.25 or not os.path.exists('begun'), 'dense'\n"
        "        return n[:, 0, 0]\n"
        "calls = []\n"
    )
    settings = sets(SIZES | {"M": 10**4, "observables": "own.py:Own"})
    words = "demo", *settings, "--scan", "rho0=0.2,0.3", "-o", "scan"
    status, said = tlmpi(*words, ranks=2, cwd=tmp_path)
    assert status == 1 and len(re.findall("AssertionError: dense", said)) == 1, said
    assert "at rho0=0.3" in said and list(tmp_path.glob("scan/rho0=0.2.h5.checkpoints/batch-*"))
