"""Faulty reductions: those of real MPI libraries are avoided, and any other costs no work."""

import os

import pytest

from launching import (
    QUICK,
    assert_bits_of_a_straight_run,
    is_hydra,
    pieces,
    sets,
    tlmpi,
)
from tlmpi.storage.hdf5 import parallel_hdf5

EXPECTED = os.environ.get("TLMPI_EXPECT_MPI")

# A core for each rank, as on a cluster: only then may a reduction block.
CORES = "import tlmpi.cluster.mpi as p; p.my_cores = lambda: frozenset(range(8))\n"
CORES += "import tlmpi.cluster.machine as m; m.cores_granted = lambda ranks: 8\n"

SPOILED = """
import tlmpi.cluster.mpi as p
def spoiled(self, array, root, real=p.World.reduce):
    real(self, array, root)
    if self.rank == root:
        {}
p.World.reduce = spoiled
"""


def run(output, settings=QUICK, **options):
    return tlmpi("demo", "-o", output, *sets(settings), **options)


@pytest.mark.mpi
@pytest.mark.skipif(not EXPECTED, reason="TLMPI_EXPECT_MPI names no library")
def test_the_mpi_is_the_one_that_ci_means_to_test(output):
    status, text = run(output, ranks=2)
    assert status == 0 and f"MPI     {EXPECTED}" in text, text


@pytest.mark.mpi
@pytest.mark.skipif(not parallel_hdf5(), reason="with a serial h5py, all sums go to rank 0")
@pytest.mark.parametrize("hosts", ["localhost:2", "localhost:1,127.0.0.1:2"])
def test_sums_reach_every_writer_on_one_node_and_on_two(output, hosts):
    """MPICH 4.0 crashes in the first case, and adds stray memory in the second."""
    if not is_hydra():
        pytest.skip("only MPICH's mpirun makes two nodes of one machine")
    ranks = sum(int(host[-1]) for host in hosts.split(","))
    flags = ["-launcher", "fork", "-hosts", hosts]
    two_writers = QUICK | {"lags": "[3,8]"}
    status, text = run(output, two_writers, ranks=ranks, flags=flags, patch=CORES)
    assert status == 0 and "mpio" in text, text
    assert_bits_of_a_straight_run(output, two_writers)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "fault",
    [
        "if array.ndim == 4: array.flat[7] += 1",
        "if array.ndim == 1 and array.size > 3: array[0] += 1; array[1] -= 1",
    ],
    ids=["sums", "samples"],
)
def test_a_wrong_total_is_not_published_and_one_process_then_writes_the_true_one(output, fault):
    status, text = run(output, ranks=2, patch=SPOILED.format(fault))
    assert status not in (0, 75) and text.count("same command on one process") == 1, text
    assert "Traceback" not in text and not output.exists() and len(pieces(output)) == 2
    assert not list(output.parent.rglob("*.draft"))
    status, text = run(output)
    assert status == 0 and "100.0% done" in text, text
    assert_bits_of_a_straight_run(output, QUICK)


def test_a_wrong_total_leaves_the_result_that_was_being_extended(output):
    assert run(output, QUICK | {"P": 64})[0] == 0
    before = output.read_bytes()
    status, text = run(output, patch=SPOILED.format("if array.ndim == 4: array.flat[0] ^= 1"))
    assert status == 1 and "same command again" in text, text
    assert output.read_bytes() == before and pieces(output)
