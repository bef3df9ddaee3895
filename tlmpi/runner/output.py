"""Taking charge of an output: its lock, and the work that it already holds."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tlmpi.cluster.mpi import World
from tlmpi.config.schema import Config
from tlmpi.errors import TlmpiError
from tlmpi.plan.experiment import Plan, make_plan
from tlmpi.runner import reduce
from tlmpi.storage import checkpoints, compatibility, hdf5
from tlmpi.storage.atomic import check_destination, writing
from tlmpi.storage.checkpoints import Entry
from tlmpi.storage.hdf5 import DamagedFile
from tlmpi.storage.lock import Lock


@dataclass(frozen=True)
class Claim:
    """What rank 0 found at the output."""

    plan: Plan
    done: int  # configurations in the result that is there
    replaces: tuple[int, int] | None
    pieces: list[Path]
    launch: str  # tells this launch's checkpoints from all others


class Output:
    """A result's path, and the folder of checkpoints beside it. Only rank 0 takes the lock."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self.overwrite = path, overwrite
        self.lock: Lock | None = None

    @property
    def folder(self) -> Path:
        return checkpoints.folder_of(self.path)

    def claim(self, config: Config, ranks: int) -> Claim:
        """Refuse, or find the plan that continues what is there. A finished run needs no lock."""
        fresh = make_plan(config, ranks)
        check_destination(self.path)
        plan, done = self._continue_result(fresh, config)
        if done < plan.source.P or self.folder.is_dir():
            with writing(self.path):
                self.folder.mkdir(exist_ok=True)
                self.lock = Lock(self.folder)
                checkpoints.remove_drafts(self.folder)
            plan, done = self._continue_result(fresh, config)  # the last owner may have finished
        saved = compatibility.newest_description(self.folder)
        if saved and done < plan.source.P:
            if done:
                compatibility.require_same_streams(saved, plan, self.folder)
            plan = compatibility.continued(saved, plan, config, self.folder)
        elif saved and (saved.experiment, saved.sources[0]) == (plan.experiment, plan.source):
            checkpoints.remove_all(self.folder)  # left by a kill just after the result was written
        pieces = checkpoints.piece_paths(self.folder)
        return Claim(plan, done, reduce.identity(self.path), pieces, secrets.token_hex(4))

    def release(self) -> None:
        if self.lock:
            self.lock.release()

    def _continue_result(self, plan: Plan, config: Config) -> tuple[Plan, int]:
        old = None if self.overwrite else compatibility.read_existing(self.path)
        return (compatibility.continued(old, plan, config, self.path), old.P) if old else (plan, 0)


def take_stock(world: World, claim: Claim, warn: Callable[[str], None]) -> list[Entry]:
    """Collective. The ranks check the pieces side by side; damaged and outdated ones go."""

    def inspect(path: Path) -> Entry | Path:
        try:
            hdf5.verify_piece(path)
            piece = hdf5.read_piece(path, sums=False)
        except DamagedFile:
            return path
        compatibility.require_same_streams(piece.result, claim.plan, path)
        if max(stop for _, stop in piece.spans) > claim.plan.source.P:
            raise TlmpiError(
                f"{path} belongs to a run with P = {piece.result.P}; P may only be raised"
            )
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
