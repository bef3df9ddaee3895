"""Who works where, on clusters that the tests make up, and what the user is told."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from launching import QUICK, after_steps, assert_bits_of_a_straight_run, sets, tlmpi
from tlmpi import cgroups, load_config
from tlmpi.cluster import launcher, machine
from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.placement import foreseen, placed, work_order
from tlmpi.cost import preflight
from tlmpi.cost.footprint import Footprint
from tlmpi.plan import make_plan
from tlmpi.runner.briefing import advice


class Rank(World):
    """One thread's view of a made-up job."""

    core_shares = property(World.core_shares.func)  # Python 3.11 has one lock for all its caches

    def __init__(self, rank, nodes, board, meeting):
        super().__init__()
        self.rank, self.size, self.nodes = rank, len(nodes), nodes
        self.board, self.meeting = board, meeting

    def from_all(self, task):
        self.board[self.rank] = task()
        self.meeting.wait()
        values = list(self.board)
        self.meeting.wait()
        return values

    def from_root(self, task):
        return self.from_all(task)[0]

    def from_node(self, value):
        pairs = zip(self.nodes, self.from_all(lambda: value), strict=True)
        return [theirs for node, theirs in pairs if node == self.nodes[self.rank]]


@pytest.fixture
def job(monkeypatch):
    """job(nodes, masks, busy) gives (the placement, each rank's cores while it works)."""
    own = threading.local()
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(cgroups, "cpu_quota", lambda: float("inf"))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: own.cores, raising=False)
    monkeypatch.setattr(
        "os.sched_setaffinity", lambda _, to: setattr(own, "cores", to), raising=False
    )

    def job(nodes, masks, busy, flag=None, machine_cores=0, then=lambda _, placement: placement):
        board, meeting = [None] * len(nodes), threading.Barrier(len(nodes), timeout=20)
        monkeypatch.setattr(launcher, "cores_before_binding", lambda: set(range(machine_cores)))

        def rank(number):
            own.cores, world = set(masks[number]), Rank(number, nodes, board, meeting)
            with placed(world, busy, flag) as placement:
                found = then(world, placement), set(own.cores)
            assert own.cores == set(masks[number])
            return found

        with ThreadPoolExecutor(len(nodes)) as pool:
            placements, cores = zip(*pool.map(rank, range(len(nodes))), strict=True)
        assert all(one == placements[0] for one in placements)
        return placements[0], cores

    return job


def said(placement, ranks, L=10**6):
    busy = len(placement.threads)
    config = load_config("example1", {"L": L, "P": 512 * busy})
    return " ".join(advice(make_plan(config), config.run, busy, ranks, placement))


TWO_NODES = [0] * 4 + [4] * 4, [{core} for core in range(4)] * 2


def test_the_foreseen_placement_is_that_of_nodes_like_this_one(job, monkeypatch):
    found = job(*TWO_NODES, busy=2)[0]
    monkeypatch.setattr(machine, "my_cores", lambda: frozenset(range(4)))
    guess = foreseen(8, 2, None)
    assert (guess.thread_counts, guess.cores) == (found.thread_counts, found.cores) == ("4", 8)


def test_work_goes_round_the_nodes_and_more_of_it_to_a_larger_one():
    assert work_order([rank // 128 for rank in range(512)], [1] * 512)[:5] == [0, 128, 256, 384, 1]
    assert work_order([0, 0, *[2] * 6], [1] * 8)[:4] == [2, 3, 0, 4]


def test_busy_ranks_take_the_cores_of_idle_ones_on_their_node(job):
    placement, cores = job(*TWO_NODES, busy=3)
    assert placement.threads == {0: 2, 4: 4, 1: 2}
    assert (cores[0], cores[1], cores[4]) == ({0, 1}, {2, 3}, {0, 1, 2, 3})
    assert "take over their cores" in said(placement, 8) and "Only" not in said(placement, 8)
    assert "stay on one node" in said(job(*TWO_NODES, busy=1)[0], 8)
    assert job([0] * 4, [range(8)] * 4, busy=2)[0].threads == {0: 4, 1: 4}


def test_a_users_thread_count_stands(job, monkeypatch):
    placement, cores = job(*TWO_NODES, busy=2, flag=3)
    assert placement.threads == {0: 3, 4: 3} and len(cores[0]) == 4
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    placement, cores = job(*TWO_NODES, busy=2)
    assert placement.threads == {0: 1, 4: 1} and cores[0] == {0}
    assert "OMP_NUM_THREADS=1 leaves cores idle; --threads 4" in said(placement, 8)


def test_no_more_is_lent_than_the_job_was_given(job, monkeypatch):
    unbound = [0] * 3, [range(64)] * 3
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert job(*unbound, busy=1)[0].threads == {0: 6}
    monkeypatch.setattr(cgroups, "cpu_quota", lambda: 4.0)
    assert job(*unbound, busy=1)[0].threads == {0: 4}
    monkeypatch.setattr("os.sched_setaffinity", lambda *_: None)  # a cpuset for each task
    assert job(*TWO_NODES, busy=1)[0].threads == {0: 1}


@pytest.mark.parametrize("flag", [None, 4])
def test_a_binding_is_noticed_and_its_flag_named(job, monkeypatch, flag):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    text = said(job([0, 0], [{0}, {1}], 2, flag, machine_cores=8)[0], 2)
    assert "2 of the 8 cores" in text and "--bind-to none" in text and "lower" not in text
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    text = said(job([0, 0], [{0}, {1}], 2, flag, machine_cores=8)[0], 2)
    assert "--bind-to" not in text and ("lower --threads" in text) == bool(flag)


def test_the_memory_check_follows_who_is_busy_and_gives_up_threads_first(job, monkeypatch):
    monkeypatch.setattr(machine, "memory_pools", lambda: {"node": (150, 0)})
    monkeypatch.setattr(machine, "memory_held", lambda: (0, 0))

    def needs_with(threads):
        return Footprint(80 + 20 * threads, 1, 1)

    def fit(world, placement):
        return preflight.fit_memory(world, placement, needs_with, may_shrink=True)[0]

    assert job(*TWO_NODES, busy=2, then=fit)[0].threads == {0: 2, 4: 2}
    for arguments in ({"busy": 3}, {"busy": 2, "flag": 4}):
        with pytest.raises(Refused, match="does not fit in memory"):
            job(*TWO_NODES, **arguments, then=fit)


@pytest.mark.mpi
@pytest.mark.skipif(machine.core_share(cores := machine.my_cores(), [cores]) < 2, reason="one core")
def test_a_bound_rank_works_on_its_idle_neighbours_core(output):
    settings, pair = QUICK | {"P": 32}, sorted(machine.my_cores())[:2]
    patch = "import os, tlmpi.cluster.launcher as l\n"
    patch += f"os.sched_setaffinity(0, [{pair}[l.find().rank]])"
    threads = "[*self.under_way.values()][0].batch.team.threads"
    patch += after_steps(2, f"print({threads}, 'on', sorted(os.sched_getaffinity(0)))")
    free = {"OMP_NUM_THREADS": ""}
    status, text = tlmpi("demo", "-o", output, *sets(settings), ranks=2, patch=patch, env=free)
    assert status == 0 and "1 of 2 busy, with 2 thread(s)" in text and f"2 on {pair}" in text
    assert_bits_of_a_straight_run(output, settings)
