"""Which ranks get work when there is not enough for all, and which cores their threads use."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tlmpi.cluster import launcher, machine
from tlmpi.cluster.machine import Cores
from tlmpi.cluster.mpi import World


@dataclass(frozen=True)
class Placement:
    """The same on every rank."""

    threads: dict[int, int]  # of each busy rank, in the order in which they get work
    reach: dict[int, float]  # the cores that each busy rank can have to itself
    cores: int  # that all the ranks together may use
    asked: str = ""  # how the user set the threads, if they did
    bound_off: int = 0  # further cores of the job, which the launcher's binding keeps them from
    unbinding: str = ""  # the flag that lifts it

    @property
    def thread_counts(self) -> str:
        counts = self.threads.values() or [0]
        return " to ".join(map(str, sorted({min(counts), max(counts)})))


def work_order(nodes: Sequence[int], shares: Sequence[float]) -> list[int]:
    """The ranks, given each one's node and cores. Next is the node where one gets most cores."""
    cores: dict[int, float] = {}
    for node, share in zip(nodes, shares, strict=True):
        cores[node] = cores.get(node, 0.0) + share
    taken: Counter[int] = Counter()
    offers = []
    for node in nodes:
        taken[node] += 1
        offers.append(round(cores[node] / taken[node], 6))
    return sorted(range(len(nodes)), key=lambda rank: -offers[rank])


def lent_cores(on_node: Sequence[Cores], place: int, busy: int) -> Cores:
    """The part of all a node's ranks' cores that goes to one of its `busy` ranks.

    It is that of neighbouring ranks, whose cores tend to share caches and memory.
    """
    ordered = sorted(on_node, key=sorted)
    low, high = (len(ordered) * edge // busy for edge in (place, place + 1))
    return frozenset().union(*ordered[low:high])


def foreseen(ranks: int, busy: int, flag: int | None) -> Placement:
    """What `placed` would find on nodes like this one, as many as give every thread a core."""
    own, asked = machine.my_cores(), machine.threads_asked(flag)
    here = max(1, int(machine.core_share(own, [own])))
    cores = max(here, ranks * (asked or 1))
    reach = min(max(here, asked or 1), cores / max(1, busy))
    threads = dict.fromkeys(range(busy), asked or int(reach))
    return Placement(threads, dict.fromkeys(threads, reach), cores, _setting(flag))


@contextlib.contextmanager
def placed(world: World, busy: int, flag: int | None) -> Iterator[Placement]:
    """Collective. Within the body, a busy rank's thread runs on the cores that it was lent."""
    own, shares = machine.my_cores(), world.core_shares
    on_node = dict(world.from_node((world.rank, own)))
    nodes = world.from_all(lambda: min(on_node))
    order = work_order(nodes, shares)[:busy]
    busy_here = sorted(on_node.keys() & set(order))

    asked, offered = machine.threads_asked(flag), own
    lending = world.rank in busy_here and len(busy_here) < len(on_node)
    if lending:
        offered = lent_cores(list(on_node.values()), busy_here.index(world.rank), len(busy_here))
    # The ranks of a node move together or not at all, lest two end up on the same cores.
    moving = any(world.from_node(lending and (asked or math.inf) > shares[world.rank]))
    judges = world.rank == min(on_node) and world.crowding == 1
    bound_off = _bound_off(list(on_node.values())) if judges else 0

    with machine.running_on(offered if moving else own):
        mine = machine.my_cores() if moving else offered  # a control group may allow less
        working = [
            cores for rank, cores in world.from_node((world.rank, mine)) if rank in busy_here
        ]
        share = machine.core_share(mine, working, len(on_node)) if world.rank in busy_here else 0.0
        share = min(share, world.cores_on_node / max(1, len(busy_here)))
        found = world.from_all(lambda: (asked or max(1, int(share)), share, bound_off))
        yield Placement(
            {rank: found[rank][0] for rank in order},
            {rank: found[rank][1] for rank in order},
            max(1, round(sum(shares))),
            world.from_root(lambda: _setting(flag)),
            sum(count for *_, count in found),
            launcher.unbinding_flag(),
        )


def _setting(flag: int | None) -> str:
    asked = machine.threads_asked(flag)
    return f"--threads {flag}" if flag else f"OMP_NUM_THREADS={asked}" if asked else ""


def _bound_off(on_node: Sequence[Cores]) -> int:
    granted = min(len(launcher.cores_before_binding()), machine.cores_granted(len(on_node)))
    return max(0, int(granted) - len(frozenset().union(*on_node)))
