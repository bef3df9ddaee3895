"""Taking charge of an output: its lock, and the work that it already holds."""

import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tlmpi.cluster.mpi import World
from tlmpi.config.schema import Config
from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Result
from tlmpi.plan.experiment import Plan
from tlmpi.plan.stage import Span
from tlmpi.runner import reduce, shared_folder
from tlmpi.seams import stored_system
from tlmpi.storage import checkpoints, compatibility, hdf5
from tlmpi.storage.atomic import check_destination, check_writable, identity, make_folder, writing
from tlmpi.storage.checkpoints import Entry
from tlmpi.storage.hdf5 import DamagedFile
from tlmpi.storage.lock import Lock


@dataclass(frozen=True)
class Claim:
    """What rank 0 found at the output."""

    plan: Plan
    existing: Plan | None  # of the result that this run adds to
    replaces: tuple[int, int] | None
    pieces: list[Path]
    launch: str  # tells this launch's checkpoints from all others
    unchecked: list[str]  # the observables that are taken to be those of the stored work

    @property
    def done(self) -> list[Span]:
        """The configurations in the existing result."""
        return self.existing.spans if self.existing else []

    @property
    def finished(self) -> bool:
        return self.done == self.plan.spans


class Output:
    """A result's path, and the folder of checkpoints beside it. Only rank 0 takes the lock."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self.overwrite = path, overwrite
        self.folder = checkpoints.folder_of(path)
        self.lock: Lock | None = None
        self.together = False  # whether the ranks write the result with parallel HDF5

    def claim(self, config: Config, fresh: Plan) -> Claim:
        """Refuse, or find the plan that continues what is there. A finished run needs no lock."""
        check_destination(self.path)
        system = fresh.experiment.system
        settings = system.L, system.ensemble, system.warm_up, system.initial, system.bond
        if stored_system(system.parameters, *settings) != system:
            raise NotImplementedError(f"a file cannot tell that it holds a {type(system).__name__}")
        unchecked: set[str] = set()

        def look() -> tuple[Plan, Plan | None]:
            old = None if self.overwrite else compatibility.read_existing(self.path)
            return (continuing(old, self.path) if old else fresh), old

        def continuing(old: Plan, holder: Path) -> Plan:
            plan, names = compatibility.continued(old, fresh, config, holder)
            unchecked.update(names)
            return plan

        plan, old = look()
        if not (old and old.stages == plan.stages):
            check_writable(self.path)
            make_folder(self.folder)
        elif not (os.path.isdir(self.folder) and os.access(self.folder, os.R_OK | os.W_OK)):
            return Claim(plan, old, None, [], "", sorted(unchecked))
        with writing(self.folder):
            self.lock = Lock(self.folder, identity(self.path) if self.overwrite else None)
            checkpoints.remove_drafts(self.folder)
        plan, old = look()  # the last owner may have finished
        saved = checkpoints.newest_plan(self.folder)
        if saved and old and old.stages == plan.stages:
            if compatibility.is_part_of(saved, old):  # left by a kill just after it was written
                checkpoints.remove_all(self.folder)
        elif saved and not (old and compatibility.is_part_of(saved, old)):
            if old:
                compatibility.require_part_of(old, saved, self.folder)
            plan = continuing(saved, self.folder)
        pieces = checkpoints.piece_paths(self.folder)
        launch = secrets.token_hex(4)
        return Claim(plan, old, identity(self.path), pieces, launch, sorted(unchecked))

    @property
    def holder(self) -> Path:
        """Of the work that has begun."""
        return self.folder if checkpoints.piece_paths(self.folder) else self.path

    def require_free(self) -> None:
        """Refuse, before a long preparation, what `claim` would refuse after it."""
        check_writable(self.path)
        if not self.overwrite:
            compatibility.read_existing(self.path)

    def try_out(self, world: World) -> str:
        """Collective, before the work. Settle who writes the result, and say it."""
        shared_folder.require_shared(world, self.folder)
        if world.size == 1 or not hdf5.parallel_hdf5():
            return "rank 0 writes"
        fault = shared_folder.mpi_io_fault(world, self.folder)
        self.together = not fault
        if fault:
            return f"rank 0 writes, as {fault}"
        return "the ranks write together, with parallel HDF5 (mpio)"

    def write(self, world: World, result: Result, claim: Claim) -> None:
        """Collective. Add up the results, write and prove the total, and clear the checkpoints."""
        reduced = reduce.reduce_sums(world, result, self.together)
        reduce.write_sums(
            world, result, reduced, self.path, self.folder, claim.replaces, self.together
        )
        world.from_root(lambda: checkpoints.remove_all(self.folder))

    def release(self) -> None:
        if self.lock:
            self.lock.release()


def take_stock(world: World, claim: Claim, warn: Callable[[str], None]) -> list[Entry]:
    """Collective. The ranks check the pieces side by side; damaged and outdated ones go."""

    def inspect(path: Path) -> Entry | Path:
        try:
            hdf5.verify_piece(path)
            piece = hdf5.read_piece(path, sums=False)
        except DamagedFile:
            return path
        if (own := piece.result.plan).P > claim.plan.P:
            raise TlmpiError(f"{path} belongs to a run with P = {own.P}; P may only be raised")
        compatibility.require_part_of(own, claim.plan, path)
        return checkpoints.entry_of(path, piece)

    parts = world.from_all(lambda: list(map(inspect, claim.pieces[world.rank :: world.size])))
    found = [item for part in parts for item in part]
    entries = checkpoints.usable((item for item in found if isinstance(item, Entry)), claim.done)

    def tidy() -> None:
        kept = {entry.path for entry in entries}
        for item in found:
            if isinstance(item, Path):
                warn(f"warning: checkpoint {item} is damaged (wrong checksum); its work is redone")
                checkpoints.set_aside(item)
            elif item.path not in kept:
                item.path.unlink()

    world.from_root(tidy)
    return entries
