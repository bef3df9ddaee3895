"""The limits of both versions of control groups, in a mock of their file system."""

import pytest

from tlmpi import cgroups
from tlmpi.cluster import machine
from tlmpi.cost import preflight

MB = 10**6
VERSIONS = {
    1: {
        "self": "4:memory:/job/step\n2:cpu,cpuacct:/job/step\n0::/",
        "cpu,cpuacct/job/cpu.cfs_quota_us": 150000,
        "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/job/step/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/job/step/cpu.cfs_period_us": 100000,
        "memory/job/step/memory.limit_in_bytes": 9223372036854771712,
        "memory/job/memory.limit_in_bytes": 170 * MB,
        "memory/job/memory.usage_in_bytes": 160 * MB,
        "memory/job/memory.stat": f"inactive_file 1\ntotal_inactive_file {90 * MB}",
    },
    2: {
        "self": "0::/job/step",
        "job/cpu.max": "150000 100000",
        "job/step/cpu.max": "max 100000",
        "job/step/memory.max": "max",
        "job/memory.max": 170 * MB,
        "job/memory.current": 160 * MB,
        "job/memory.stat": f"active_file {40 * MB}\ninactive_file {50 * MB}",
    },
}


@pytest.fixture(params=VERSIONS, autouse=True)
def limited(request, tmp_path, monkeypatch):
    for name, value in VERSIONS[request.param].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "self")


def test_a_quota_limits_the_cores():
    cores = frozenset(range(64))
    assert machine.core_share(cores, [cores]) == 1.5
    assert machine.core_share(cores, [cores] * 3) == 0.5


def test_the_memory_that_ranks_hold_counts_and_cached_files_do_not():
    assert list(cgroups.memory_limits().values()) == [(170 * MB, 70 * MB)]
    pools = frozenset(machine.memory_pools())

    def fits(more, *others):
        mine = preflight.Demand(more * MB, 55 * MB, 40 * MB, pools)
        return not preflight.shortage([mine, *others], mine)

    assert fits(70) and not fits(80) and not fits(116)
    assert not fits(30, preflight.Demand(0, 55 * MB, 40 * MB, pools))
    assert fits(70, preflight.Demand(70 * MB, 55 * MB, 40 * MB, frozenset({"node"})))
