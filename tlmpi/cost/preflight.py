"""Whether the machines can hold a run."""

import math
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tlmpi.cluster import machine
from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.placement import Placement
from tlmpi.cost.footprint import Footprint
from tlmpi.errors import TlmpiError
from tlmpi.units import show_bytes


class Demand(NamedTuple):
    """A rank's memory, in bytes."""

    more: float  # that it is going to take
    own: int  # that it holds already
    shared: int  # of libraries, which a node holds once
    pools: frozenset[str]  # the node and the control groups that it is charged to


def shortage_alone(needs: Footprint) -> str:
    """Why this process could not be a busy rank even alone on its node, or "" if it could."""
    return shortage([mine := _demand(needs.working)], mine)


def check_one_rank(world: World, needs: Footprint) -> None:
    """Collective. Refuse a run of which no node can hold even one batch."""
    faults = world.from_all(lambda: shortage_alone(needs))
    if all(faults):
        raise Refused(faults[0])


def fit_memory(
    world: World, placement: Placement, needs_with: Callable[[int], Footprint], may_shrink: bool
) -> tuple[Placement, Footprint]:
    """Collective. Refuse a run that some node cannot hold.

    Threads that the user did not set `may_shrink` first. Returns the placement that fits, and the
    footprint of a rank with the most threads.
    """
    while True:
        most = max(placement.threads.values(), default=1)
        needs = needs_with(most)
        threads = placement.threads.get(world.rank, 0)
        own = needs if threads in (0, most) else needs_with(threads)
        fault = _first_shortage(world, own.working if threads else 2 * own.result)
        if not fault:
            return placement, needs
        if most == 1 or placement.asked or not may_shrink:
            raise Refused(fault)
        fewer = {rank: min(count, most // 2) for rank, count in placement.threads.items()}
        placement = replace(placement, threads=fewer)


def shortage(on_node: list[Demand], mine: Demand, crowding: float = 1.0) -> str:
    """Why the ranks of this node do not fit, or "" if they do.

    `crowding` times as many will run here, of which the others may or may not have begun.
    """
    trials = [(mine.more, machine.process_memory(), "under `ulimit`", [mine])]
    for name, (size, used) in machine.memory_pools().items():
        inside = [demand for demand in on_node if name in demand.pools]
        # A group's count leaves out the libraries, which the system could drop but we do need.
        held = sum(demand.own for demand in inside) + mine.shared
        where = "on the node" if name == "node" else f"within the limit of {show_bytes(size)}"
        trials.append((more := sum(d.more for d in inside), size - max(used, held), where, inside))
        if crowding > 1:
            everyone = inside * math.ceil(crowding)
            trials.append((crowding * more, size - crowding * held, where, everyone))
    for need, free, where, inside in trials:
        if need > free:
            largest = max(demand.more + demand.own + demand.shared for demand in inside)
            return (
                f"the run does not fit in memory: it needs {show_bytes(largest)} a busy rank, "
                f"{show_bytes(need)} more than the {len(inside)} rank(s) hold now, and "
                f"{show_bytes(max(0, free))} is free {where}. Use "
                f"{'fewer ranks a node, ' * (len(inside) > 1)}a smaller L or batch, fewer threads "
                "or a coarser resolution, or ask for more memory"
            )
    return ""


def _demand(more: float) -> Demand:
    return Demand(more, *machine.memory_held(), frozenset(machine.memory_pools()))


def _first_shortage(world: World, more: float) -> str:
    mine = _demand(more)
    on_node = world.from_node(mine)
    return next(filter(None, world.from_all(lambda: shortage(on_node, mine, world.crowding))), "")


def check_disk(folder: Path, needs: Footprint, checkpoints: int) -> list[str]:
    """Refuse if the result cannot fit, and return a warning if the checkpoints may not."""
    free = shutil.disk_usage(folder).free
    # Finished batches are saved before the result is written, which takes its size twice.
    least = needs.result + min(needs.result, checkpoints)
    if free < least:
        raise TlmpiError(
            f"the disk of {folder} is too full: it has {show_bytes(free)} of space free, and "
            f"writing the result takes {show_bytes(least)}; free some, or choose another -o"
        )
    if free < checkpoints:
        return [
            f"warning: checkpoints may need {show_bytes(checkpoints)}; the disk has "
            f"{show_bytes(free)} free"
        ]
    return []
