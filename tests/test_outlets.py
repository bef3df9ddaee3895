"""No state of stdout or stderr costs work, changes a run's status or gives a traceback."""

import contextlib
import io
import os
import subprocess
import sys
import threading

import pytest

import tlmpi_analysis.cli
from launching import QUICK, assert_bits_of_a_straight_run, finish, script, sets, start
from tlmpi import cli, outlets

TINY = {"L": 64, "P": 8, "M": 2, "tau": 1, "lags": "[1]"}
FAULTS = ["broken", "full", "closed", "missing", "ascii", "blocked"]


def clogged_pipe():
    """(reader, writer), with no room left."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writer, bytes(4096))
    os.set_blocking(writer, True)
    return reader, writer


@contextlib.contextmanager
def faulty(fault, folder):
    reader, writer = clogged_pipe()
    target = {"full": "/dev/full", "ascii": folder / "log"}.get(fault) or os.dup(writer)
    with (
        open(reader) as other_end,
        open(writer),
        open(target, "w", encoding="ascii") as target_file,
    ):
        if fault == "broken":
            other_end.close()
        if fault == "closed":
            target_file.close()
        yield None if fault == "missing" else target_file


@pytest.fixture(autouse=True)
def no_last_wait(monkeypatch):
    monkeypatch.setattr(outlets, "LAST_WAIT", 0.0)
    monkeypatch.setattr(os, "environ", os.environ | {"TLMPI_MPI": "0"})


@pytest.mark.parametrize("fault", FAULTS)
def test_commands_that_write_files_succeed_whatever_the_outlets(tmp_path, fault):
    files = [str(tmp_path / f"é\udcff{seed}.h5") for seed in (1, 2, 3)]
    with (
        faulty(fault, tmp_path) as target_file,
        contextlib.redirect_stdout(target_file),
        contextlib.redirect_stderr(target_file),
    ):
        for seed in (1, 2):
            assert cli.main(["tasep", "-o", files[seed], *sets(TINY | {"seed": seed})]) == 0
        assert cli.main(["merge", *files[1:], "-o", files[0]]) == 0
        assert cli.main(["no-such-preset"]) == 1
    assert all(map(os.path.exists, files))


@pytest.mark.parametrize("fault", FAULTS[:-1])
def test_a_command_that_only_prints_fails_only_where_its_output_is_lost(tmp_path, capsys, fault):
    result = str(tmp_path / "é.h5")
    assert cli.main(["demo", "-o", result, *sets(QUICK)]) == 0
    for main, words in (
        (cli.main, ["theory", "example1"]),
        (cli.main, ["status", result]),
        (tlmpi_analysis.cli.main, ["fit", result, "--lags", "20"]),
    ):
        with faulty(fault, tmp_path) as target_file, contextlib.redirect_stdout(target_file):
            assert main(words) == (fault == "full")
        assert ("cannot write the output" in capsys.readouterr().err) == (fault == "full")


@pytest.mark.parametrize("log", [True, False])
def test_a_slow_reader_of_a_non_blocking_pipe_gets_every_line(monkeypatch, log):
    monkeypatch.setattr(outlets, "LAST_WAIT", 60.0)
    (reader, writer), got = clogged_pipe(), io.BytesIO()
    os.set_blocking(writer, False)
    text = "".join(f"line {number}\n" for number in range(20000))
    with open(reader, "rb") as other_end:
        thread = threading.Timer(0.05, lambda: got.write(other_end.read()))
        thread.start()
        with open(writer, "w") as target_file, contextlib.redirect_stdout(target_file):
            assert outlets.guarded(lambda: print(text, end="") or 0, log) == 0
        thread.join()
    assert got.getvalue().lstrip(b"\0") == text.encode()


def test_with_closed_descriptors_no_file_becomes_stdout(output):
    patch = """
import os, h5py
real = h5py.File.close
h5py.File.close = lambda file: [os.write(n, bytes(9999)) for n in (1, 2)] and real(file)
"""
    job = start(
        "demo", "-o", output, *sets(QUICK), patch=patch, preexec_fn=lambda: os.closerange(0, 3)
    )
    assert finish(job)[0] == 0
    assert_bits_of_a_straight_run(output, QUICK)


def test_a_broken_pipe_leaves_a_scripts_status_alone(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    text = f"""
        import signal, tlmpi
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        tlmpi.simulate("tasep", **{TINY | {"lags": [1]}})
        assert signal.getsignal(signal.SIGPIPE) == signal.SIG_DFL
    """
    assert script(text, tmp_path, stdout=writer, env={"PYTHONUNBUFFERED": ""})[0] == 0
    os.close(writer)


@pytest.mark.mpi
@pytest.mark.skipif(sys.platform != "linux", reason="it looks at mpirun through /proc")
def test_mpirun_is_given_nothing_to_write_to_a_broken_pipe(output):
    reader, writer = os.pipe()
    os.close(reader)
    job = start("demo", "-o", output, *sets(QUICK), ranks=2, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert finish(job)[0] == 0
    assert_bits_of_a_straight_run(output, QUICK)
