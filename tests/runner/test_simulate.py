"""tlmpi.simulate: in this process, in a thread, in a script under mpirun, and in a notebook."""

import datetime
import os
import signal
import threading

import numpy as np
import pytest

import tlmpi
import tlmpi_analysis
from launching import QUICK, assert_bits_of_a_straight_run, pieces, script
from tlmpi import Stopped
from tlmpi.runner.worker import Worker

KEYS = QUICK | {"lags": [3, 8, 20]}
TINY = {"L": 64, "P": 8, "M": 2, "tau": 1, "lags": [1], "seed": 1}
TASEP = tlmpi.Model([0.5], right=[1.0])


class Particles(tlmpi.Observable):
    def remember(self, n):
        return n.sum(axis=-1)

    def measure(self, n, origin):
        return n.sum(axis=-1) + origin


@pytest.fixture
def at_step(monkeypatch):
    """at_step(n, action): the next run does this after its nth step."""
    real = Worker.steps

    def plant(count, action):
        def steps(self):
            monkeypatch.setattr(Worker, "steps", real)
            for number, _ in enumerate(real(self), 1):
                if number == count:
                    action()
                yield

        monkeypatch.setattr(Worker, "steps", steps)

    return plant


def test_numpy_arguments_give_the_bits_of_the_command_line_and_a_rerun_does_nothing(output, capsys):
    keys = {key: np.array(value)[()] for key, value in KEYS.items()}
    options = {"threads": np.int64(2), "walltime": datetime.timedelta(hours=9)}
    threads = threading.active_count()
    assert tlmpi.simulate("demo", str(output), checkpoint_every="1h", **keys, **options) == output
    assert threading.active_count() <= threads
    assert_bits_of_a_straight_run(output, QUICK)
    written = output.stat().st_mtime_ns
    assert tlmpi.simulate("demo", output, **KEYS) == output
    assert output.stat().st_mtime_ns == written and "already finished" in capsys.readouterr().out
    with pytest.raises(tlmpi.TlmpiError, match=r"L \(300, not 400\)"):
        tlmpi.simulate("demo", output, **KEYS | {"L": 400})


def test_every_kind_of_source_gives_the_same_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    config = tlmpi.load_config({"model": TASEP, "run": TINY})
    (tmp_path / "mine.toml").write_text(config.to_toml())
    paths = [
        tlmpi.simulate(TASEP, "a.h5", quiet=True, **TINY),
        tlmpi.simulate(config, "b.h5", quiet=True),
        tlmpi.simulate({"model": {"densities": [0.5], "right": [1]}}, "c.h5", quiet=True, **TINY),
        tlmpi.simulate(tmp_path / "mine.toml", quiet=True),
    ]
    assert paths[-1].name == "mine.h5" and not capsys.readouterr().out
    first, *others = (tlmpi_analysis.load(path).result.tally.arrays()[0] for path in paths)
    assert first.any() and all(np.array_equal(first, other) for other in others)


@pytest.mark.filterwarnings("ignore:Errors")
@pytest.mark.parametrize("given", [Particles, [Particles()], (one for one in [Particles])])
def test_an_observable_may_be_a_class_or_an_instance(output, given):
    run = tlmpi_analysis.load(tlmpi.simulate(TASEP, output, observables=given, **TINY))
    assert run.observable("Particles", 1).value == pytest.approx([64])


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"config": 5}, "5"),
        ({"output": 5}, "5"),
        ({"output": "results/"}, "folder"),
        ({"lag": [1]}, "no keyword 'lag'"),
        ({"L": "many"}, "many"),
        ({"threads": 0}, "threads"),
        ({"threads": True}, "threads"),
        ({"kernel": 2}, "kernel"),
        ({"walltime": "soon"}, "walltime"),
        ({"walltime": float("nan")}, "walltime"),
        ({"checkpoint_every": [1]}, "checkpoint_every"),
        ({"overwrite": "no"}, "overwrite"),
        ({"observables": 3}, "3"),
        ({"observables": [int]}, "int"),
        ({"set": 3}, "3"),
    ],
)
def test_a_wrong_argument_is_named_and_nothing_is_written(output, arguments, named):
    with pytest.raises(tlmpi.TlmpiError, match=named):
        tlmpi.simulate(**{"config": TASEP, "output": output} | TINY | arguments)
    assert not list(output.parent.iterdir())


def test_each_kind_of_stop_saves_and_raises_and_the_same_call_resumes(output, at_step):
    heard, before = [], signal.signal(signal.SIGUSR2, lambda *_: heard.append(bool(pieces(output))))
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for number, kind in ((signal.SIGINT, KeyboardInterrupt), (signal.SIGUSR2, Stopped)):
            at_step(5, lambda number=number: os.kill(os.getpid(), number))
            with pytest.raises(kind, match=f"{number.name}.*saved"):
                tlmpi.simulate("demo", output, **KEYS)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGUSR2, before)
        signal.signal(signal.SIGINT, interrupt)
    assert heard == [True], "the caller's handler runs once, after the checkpoint"
    with pytest.raises(Stopped, match="time limit"):
        tlmpi.simulate("demo", output, walltime=1e-6, **KEYS)
    assert pieces(output) and not output.exists()
    assert_bits_of_a_straight_run(tlmpi.simulate("demo", output, **KEYS), QUICK)


def test_a_signal_during_the_final_write_still_ends_a_loop(output, monkeypatch):
    from tlmpi.storage import checkpoints

    real = checkpoints.remove_all
    monkeypatch.setattr(
        checkpoints, "remove_all", lambda *rest: signal.raise_signal(signal.SIGTERM) or real(*rest)
    )
    with pytest.raises(Stopped, match="was finished"):
        tlmpi.simulate(TASEP, output, **TINY)
    assert output.exists()


def test_an_observables_exception_comes_through_once_and_keeps_the_checkpoints(
    output, at_step, capsys
):
    divisors = [1]
    at_step(30, lambda: divisors.append(0))

    class Faulty(Particles):
        fingerprint = "1"

        def measure(self, n, origin):
            return origin * (1 // divisors[-1])

    with pytest.raises(ZeroDivisionError):
        tlmpi.simulate("demo", output, observables=[Faulty], **KEYS)
    assert "Traceback" not in str(capsys.readouterr()) and pieces(output)
    divisors.pop()
    tlmpi.simulate("demo", output, observables=[Faulty], **KEYS)
    assert "resuming" in capsys.readouterr().out


def test_threads_may_each_run_their_own(tmp_path):
    paths = [tmp_path / f"{number}.h5" for number in range(2)]
    threads = [
        threading.Thread(target=tlmpi.simulate, args=("demo", path), kwargs=KEYS) for path in paths
    ]
    for thread in threads:
        thread.start()
    for thread, path in zip(threads, paths, strict=True):
        thread.join()
        assert_bits_of_a_straight_run(path, QUICK)


SURROUNDINGS = """
import ctypes, faulthandler, os, signal, subprocess, sys, threading, tlmpi
faulthandler.register(signal.SIGUSR2)
def surroundings():
    actions = [ctypes.create_string_buffer(512) for _ in range(32)]
    for number in range(1, 32):
        ctypes.CDLL(None).sigaction(number, None, actions[number])
    variables = subprocess.run("env", capture_output=True).stdout.splitlines()
    return [action.raw[:8] for action in actions], sorted(variables), os.sched_getaffinity(0)
before = surroundings()
"""


def test_one_process_leaves_mpi_handlers_and_environment_alone(tmp_path):
    text = f"""{SURROUNDINGS}
tlmpi.simulate("tasep", **{TINY})
assert surroundings() == before and "mpi4py.MPI" not in sys.modules
"""
    status, text = script(text, tmp_path)
    assert status == 0, text


@pytest.mark.mpi
def test_under_mpirun_all_ranks_return_or_all_raise(tmp_path):
    text = f"""{SURROUNDINGS}
thread = threading.Thread(target=tlmpi.simulate, args=("demo", "run.h5"), kwargs={KEYS})
thread.start(); thread.join()
assert surroundings() == before
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
own = MPI.COMM_WORLD.isend("the script's own", 0, tag=1) if rank else None

class Faulty(tlmpi.Observable):
    fingerprint, calls, action = "1", [], None
    def remember(self, n): return n
    def measure(self, n, origin):
        if rank == 1 and os.path.exists("b.h5.checkpoints"): Faulty.action()
        return n.sum(axis=-1)

def attempt(*arguments, **keys):
    try:
        tlmpi.simulate("demo", *arguments, **{KEYS} | keys)
    except (tlmpi.TlmpiError, KeyboardInterrupt) as error:
        os.write(1, f"{{type(error).__name__}}: {{error}}\\n".encode())

attempt(f"{{rank}}.h5")
attempt("a.h5", threads=1 - rank)
Faulty.action = lambda: 1 / 0
attempt("b.h5", observables=[Faulty])
Faulty.action = lambda: signal.raise_signal(signal.SIGINT)
attempt("b.h5", observables=[Faulty])
own.wait() if rank else print(MPI.COMM_WORLD.recv(tag=1))
if rank == 0:
    attempt("c.h5")
"""
    status, text = script(text, tmp_path, ranks=2)
    assert status == 0 and "2 of 2 busy" in text and "the script's own" in text, text
    assert_bits_of_a_straight_run(tmp_path / "run.h5", QUICK)
    for words in ("different output", "threads = 0", "observable failed", "KeyboardInterrupt: St"):
        assert text.count(words) == 2, text
    assert text.count("ZeroDivisionError") == 1 and text.count("rank 1 has left") == 1
    assert pieces(tmp_path / "b.h5") and not list(tmp_path.glob("[01ac].h5*"))


@pytest.mark.mpi
def test_an_uncaught_exception_on_one_rank_ends_a_script_that_waits_for_it(tmp_path):
    text = f"""
        import tlmpi, tlmpi.cluster.script_world
        tlmpi.cluster.script_world.PATIENCE = 0.1
        tlmpi.simulate("tasep", **{TINY})
        from mpi4py import MPI
        1 / MPI.COMM_WORLD.rank
        MPI.COMM_WORLD.Barrier()
    """
    status, text = script(text, tmp_path, ranks=2)
    assert status != 0 and text.count("ZeroDivisionError") == 1


def test_a_notebook_gets_a_bar(output, monkeypatch):
    class Cell:
        __module__, text = "ipykernel.iostream", ""

        def write(self, text):
            self.text += text

    monkeypatch.setattr("sys.stdout", cell := Cell())
    tlmpi.simulate(TASEP, output, **TINY)
    assert "\r100.0% |" in cell.text and cell.text.splitlines()[-1].startswith("Wrote")
