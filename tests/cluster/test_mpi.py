"""Several ranks, and the faults that users of MPI programs meet."""

import os
import pty
import subprocess
import sys
import time

import h5py
import psutil
import pytest

from launching import (
    ENVIRONMENT,
    QUICK,
    SLOW,
    after_steps,
    assert_bits_of_a_straight_run,
    finish,
    kill,
    pieces,
    ranks_of,
    sets,
    start,
    tlmpi,
    wait_for,
)
from tlmpi.storage.hdf5 import parallel_hdf5

pytestmark = pytest.mark.mpi
NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


def contents(path):
    """Every dataset and attribute but the time spent, and the checksum that covers it."""
    found = {}

    def note(name, item):
        found[name] = {k: repr(v) for k, v in item.attrs.items() if k != "core_seconds"}
        if isinstance(item, h5py.Dataset):
            found[name]["data"] = (item.dtype, item.shape, item[...].tobytes())

    with h5py.File(path) as file:
        note("/", file)
        file.visititems(note)
    del found["/"]["crc32"]
    return found


def test_any_number_of_ranks_writes_the_same_file(tmp_path):
    """Nine ranks are more than there are batches, or lags."""
    for ranks in (1, 2, 5, 9):
        status, text = tlmpi("demo", "-o", tmp_path / f"{ranks}.h5", *sets(QUICK), ranks=ranks)
        assert status == 0, text
        assert f"{min(ranks, 7)} of {ranks} busy" in text
        assert ("will stand idle" in text) == (ranks == 9)
        assert ("mpio" in text) == (parallel_hdf5() and ranks > 1)
        assert text.count("Next: python -m tlmpi_analysis report") == 1
        assert_bits_of_a_straight_run(tmp_path / f"{ranks}.h5", QUICK)
        assert contents(tmp_path / f"{ranks}.h5") == contents(tmp_path / "1.h5")


def test_the_hdf5_is_the_one_that_ci_means_to_test():
    assert parallel_hdf5() or not os.environ.get("TLMPI_EXPECT_PARALLEL_HDF5")


def test_fill_gives_every_rank_a_batch_and_a_drawn_seed_is_shared(tmp_path, output):
    config = tmp_path / "unseeded.toml"
    config.write_text(
        "[model]\ndensities=[0.5]\nright=[1]\n[run]\nL=50\nP='fill'\nM=1\nlags=[2]\nbatch=8"
    )
    status, text = tlmpi(config, "-o", output, ranks=3)
    assert status == 0 and "P = 24" in text and "3 of 3 busy" in text
    seed = text.split("seed ")[1].split(",")[0]
    assert tlmpi(config, "-o", tmp_path / "again.h5", "--set=P=24", f"--set=seed={seed}")[0] == 0
    assert contents(output)["lags/0/sums"] == contents(tmp_path / "again.h5")["lags/0/sums"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--set=rho=1.5"], "neither empty nor full"),
        (["--set=L=1e11"], "does not fit in memory"),
        (["--no-such-flag"], "unrecognized arguments"),
    ],
)
def test_an_impossible_run_gets_one_message_and_no_file(output, words, cause):
    report = "import os, tlmpi.cli as c; m = c.main\n"
    report += "c.main = lambda: os.write(1, b'left with %d\\n' % m()) and 0"
    _, text = tlmpi("demo", "-o", output, *words, ranks=3, patch=report)
    assert text.count(cause) == 1 and text.count("left with 1") == 3 and "Traceback" not in text
    assert not list(output.parent.iterdir())


@pytest.mark.parametrize("rank", [0, 2, None])
def test_an_exception_on_any_rank_ends_the_job_with_one_message(output, rank):
    hours = SLOW | {"lags": "[30,4e7]", "M": 1}
    patch = after_steps(3, "raise ZeroDivisionError('planted' + ' fault')", rank)
    status, text = tlmpi("demo", "-o", output, *sets(hours), ranks=3, patch=patch)
    assert status not in (0, 75) and text.count("planted fault") == 1
    assert not output.exists() and (rank is None or len(pieces(output)) == 2), "the others save"


def test_an_exception_while_rank_0_waits_in_a_reduction_ends_the_job(output):
    patch = (
        "import tlmpi.cluster.mpi as p; real = p.World.reduce; p.PATIENCE = 0.5\n"
        "p.World.core_shares = [1, 1]\n"
        "p.World.reduce = lambda self, *rest: 1 / 0 if self.rank else real(self, *rest)"
    )
    status, text = tlmpi("demo", "-o", output, *sets(QUICK), ranks=2, patch=patch)
    assert status not in (0, 75) and text.count("ZeroDivisionError") == 1
    assert "100.0% done" in tlmpi("demo", "-o", output, *sets(QUICK))[1]
    assert_bits_of_a_straight_run(output, QUICK)


@pytest.mark.parametrize("variable", ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_the_wrong_launcher_is_refused(output, variable):
    status, text = tlmpi("demo", "-o", output, *sets(QUICK), env={variable: "4"})
    assert status == 1 and "rank 0 of 1" in text and "launcher does not belong" in text
    assert not list(output.parent.iterdir())


def test_a_launcher_with_no_mpi_library_is_refused_once(output):
    status, text = tlmpi("demo", "-o", output, *sets(QUICK), ranks=3, env=NO_MPI)
    assert status != 0 and text.count("found no MPI library") == 1


def test_waiting_ranks_do_not_burn_a_core(output):
    patch = after_steps(1, f"open({str(output) + '.asleep'!r}, 'w'); time.sleep(60)")
    job = start("demo", "-o", output, *sets(QUICK | {"P": 32}), ranks=3, patch=patch)
    try:
        wait_for(output.with_suffix(".h5.asleep").exists)
        before = [sum(rank.cpu_times()[:2]) for rank in ranks_of(job)]
        time.sleep(2)
        after = [sum(rank.cpu_times()[:2]) for rank in ranks_of(job)]
    finally:
        kill(job)
    assert len(after) == 3 and sum(after) - sum(before) < 0.4


@pytest.mark.parametrize("cores", [3, 2])
def test_a_reduction_goes_in_pieces_and_blocks_only_where_each_rank_has_a_core(output, cores):
    patch = f"""
import tlmpi.cluster.mpi as p
p.PIECE, p.my_cores = 1001, lambda: frozenset(range({cores}))
class Limited:
    def __init__(self, real): self.real = real
    def __getattr__(self, name):
        def checked(sent, received, op, root):
            assert (sent if received is None else received).size <= 1001
            assert (name == "Reduce") == ({cores} == 3 and root == 0)
            return getattr(self.real, name)(sent, received, op, root)
        return checked if name in ("Reduce", "Ireduce") else getattr(self.real, name)
reduce = p.World.reduce
def limited(self, *rest):
    real, self.communicator = self.communicator, Limited(self.communicator)
    reduce(self, *rest)
    self.communicator = real
p.World.reduce = limited
"""
    status, text = tlmpi("demo", "-o", output, *sets(QUICK), ranks=3, patch=patch)
    assert status == 0, text
    assert_bits_of_a_straight_run(output, QUICK)


def test_ranks_start_no_blas_threads_and_share_the_cores(output):
    free = {key: value for key, value in ENVIRONMENT.items() if not key.endswith("_NUM_THREADS")}
    probe = (
        "import sys, psutil, tlmpi.cli; tlmpi.cli.main(['theory', 'demo', '--json'])\n"
        "import scipy.fft, scipy.linalg; sys.exit(psutil.Process().num_threads())"
    )
    assert (
        subprocess.run([sys.executable, "-c", probe], env=free, capture_output=True).returncode == 1
    )
    cores = len(psutil.Process().cpu_affinity())
    text = tlmpi("demo", "-o", output, *sets(QUICK), ranks=2, env={"OMP_NUM_THREADS": ""})[1]
    assert 1 <= int(text.split(" thread(s)")[0].split()[-1]) <= max(1, cores // 2)


def test_a_file_system_without_locks_works(tmp_path, output):
    source = tmp_path / "nolock.c"
    source.write_text(
        "#include <errno.h>\nint flock(int f, int o) { errno = ENOLCK; return -1; }\n"
    )
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", tmp_path / "nolock.so"], check=True)
    env = {"LD_PRELOAD": str(tmp_path / "nolock.so")}
    plain = [sys.executable, "-c", f"import h5py; h5py.File({str(tmp_path / 'x.h5')!r}, 'w')"]
    assert subprocess.run(plain, env=ENVIRONMENT | env, capture_output=True).returncode
    words = ("demo", "-o", output, *sets(QUICK), "--checkpoint-every=0.01s")
    assert tlmpi(*words, ranks=2, env=env)[0] == 0
    assert "finished" in tlmpi("status", output, env=env)[1]
    assert_bits_of_a_straight_run(output, QUICK)


def test_a_clone_with_no_kernel_says_what_to_do():
    status, text = tlmpi("plan", "demo", patch="import sys; sys.modules['tlmpi._dynamics'] = None")
    assert status == 1 and "the kernel is not built" in text and "pip install -e ." in text


@pytest.mark.skipif(parallel_hdf5(), reason="a parallel h5py needs its MPI library")
def test_with_no_mpi_library_one_process_runs_and_the_analysis_works(output):
    status, text = tlmpi("demo", "-o", output, *sets(QUICK), env=NO_MPI)
    assert status == 0 and "no MPI library" in text and "one process" in text
    assert_bits_of_a_straight_run(output, QUICK)
    script = (
        f"import sys, tlmpi_analysis as a; a.load({str(output)!r}).structure_function(3)\n"
        "sys.exit('mpi4py' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_terminal_gets_a_bar_and_a_log_gets_lines(tmp_path, ranks):
    patch = "import tlmpi.progress as p, tlmpi.runner.work_loop as j\n"
    patch += "p.FIRST_LINE = j.POLL = 0.001"
    status, text = tlmpi("demo", "-o", tmp_path / "a.h5", *sets(QUICK), ranks=ranks, patch=patch)
    assert status == 0 and "% done after" in text and "|" not in text

    screen, terminal = pty.openpty()
    job = start("demo", "-o", tmp_path / "b.h5", *sets(QUICK), ranks=ranks, stderr=terminal)
    status, text = finish(job)
    shown = os.read(screen, 2**16).decode(errors="replace")
    os.close(screen)
    os.close(terminal)
    assert status == 0 and "% done after" not in text and "% |" in shown
