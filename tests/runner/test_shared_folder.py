"""File systems on which several ranks cannot do what one can."""

import fcntl
import subprocess

import pytest

from launching import QUICK, assert_bits_of_a_straight_run, sets, tlmpi
from tlmpi.storage.hdf5 import parallel_hdf5

pytestmark = pytest.mark.mpi
needs_parallel_hdf5 = pytest.mark.skipif(not parallel_hdf5(), reason="h5py is serial")

ON_RANK_1 = """
import fcntl, os, time, tlmpi.runner.shared_folder as shared
shared.hdf5.parallel_hdf5, shared.SIGHT = lambda: True, 0.1
def no_locks(*_): raise OSError(37, "No locks available")
if (os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]) == "1":
    {}
"""

NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stddef.h>
static int refuse(int file, int command, void *argument) {
    if (command == %d || command == %d) return errno = ENOLCK, -1;
    return ((int (*)(int, int, void *))dlsym(RTLD_NEXT, "fcntl"))(file, command, argument);
}
int fcntl(int file, int command, void *argument) { return refuse(file, command, argument); }
int fcntl64(int file, int command, void *argument) { return refuse(file, command, argument); }
"""


def run(output, **options):
    return tlmpi("demo", "-o", output, *sets(QUICK), ranks=2, **options)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("fcntl.lockf = no_locks", "locks fail"),
        ("fcntl.lockf, shared.LOCK_WAIT = lambda *_: time.sleep(1e4), 0.1", "locks get no answer"),
    ],
)
def test_rank_0_writes_if_locks_fail_on_any_rank(output, fault, cause):
    status, text = run(output, patch=ON_RANK_1.format(fault))
    assert status == 0 and f"rank 0 writes, as file {cause}" in text, text
    assert_bits_of_a_straight_run(output, QUICK)


def test_a_folder_that_one_rank_cannot_see_is_refused_before_the_work(output):
    blind = (
        "os.access = lambda path, *_, real=os.access: 'probe' not in str(path) and real(path, 0)"
    )
    status, text = run(output, patch=ON_RANK_1.format(blind))
    assert status not in (0, 75) and text.count("that all nodes share") == 1, text
    assert not list(output.parent.iterdir())


@needs_parallel_hdf5
def test_romio_on_nfs_without_locks_costs_no_run(output, tmp_path):
    (tmp_path / "no_locks.c").write_text(NO_LOCKS % (fcntl.F_SETLK, fcntl.F_SETLKW))
    subprocess.run(
        ["cc", "-shared", "-fPIC", "no_locks.c", "-o", "no_locks.so"], cwd=tmp_path, check=True
    )
    env = {
        "LD_PRELOAD": str(tmp_path / "no_locks.so"),
        "OMPI_MCA_io": "^ompio",
        "ROMIO_FSTYPE_FORCE": "nfs:",
    }
    status, text = run(output, env=env)
    assert status == 0 and "rank 0 writes, as file locks fail" in text, text
    assert_bits_of_a_straight_run(output, QUICK)


@needs_parallel_hdf5
def test_rank_0_writes_again_if_another_ranks_share_is_lost(output):
    patch = """
import tlmpi.storage.hdf5 as hdf5
def losing(path, result, mine, checksums, world, real=hdf5.write_result_together):
    real(path, result, [] if world.rank else mine, checksums, world)
hdf5.write_result_together = losing
"""
    status, text = run(output, patch=patch)
    assert status == 0 and "mpio" in text, text
    assert_bits_of_a_straight_run(output, QUICK)
