"""Whether the machines can hold a run, and how its ranks share their cores."""

import shutil
from pathlib import Path

from tlmpi.cluster import machine
from tlmpi.cluster.mpi import World
from tlmpi.cost.footprint import PROGRAM, Footprint
from tlmpi.errors import TlmpiError
from tlmpi.plan.experiment import Plan
from tlmpi.units import show_bytes


def threads_and_cores(world: World, asked: int | None) -> tuple[int, int]:
    """Collective. (This rank's threads, the cores of the whole job.)"""
    whole = [max(1, int(share)) for share in world.core_shares]
    cores = max(1, round(sum(map(min, whole, world.core_shares))))
    return machine.threads_asked(asked) or whole[world.rank], cores


def check_memory(world: World, plan: Plan, needs: Footprint) -> None:
    """Collective. Refuse a run that some node cannot hold."""
    mine = needs.working if world.rank < plan.source.batches else 2 * needs.result
    on_node = world.from_node(mine)

    def check() -> None:
        for need, free in ((sum(on_node), machine.node_memory()), (mine, machine.process_memory())):
            if need > free:
                raise TlmpiError(
                    f"the run does not fit in memory: it needs {show_bytes(mine + PROGRAM)} a "
                    f"rank, with {len(on_node)} rank(s) on a node, and {show_bytes(free)} is free. "
                    "Use fewer ranks a node (with --threads), a smaller L or batch, or a coarser "
                    "resolution"
                )

    world.from_all(check)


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
