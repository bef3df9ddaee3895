"""The folder of checkpoints beside a result.

It holds independent pieces, each with its own description and checksum: a file for each batch
under way, and a file for the batches that one rank finished in one launch. No piece refers to
another, so any set of them is a consistent state, for any number of ranks.
"""

import bisect
import contextlib
import os
import warnings
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan.effort import share_of
from tlmpi.plan.experiment import Plan
from tlmpi.plan.stage import Span
from tlmpi.storage import hdf5, lock
from tlmpi.storage.atomic import draft_of, publish, remove_drafts, writing
from tlmpi.storage.compatibility import is_part_of
from tlmpi.storage.hdf5 import DamagedFile, Piece
from tlmpi.storage.paths import companion_of

FOLDER_SUFFIX, DAMAGED_SUFFIX = ".checkpoints", ".damaged"
MEASURING = "measuring.npz"  # the finished tasks of a measurement that was stopped
EXTENSION, REPLACEMENT = "extension", "replacement"


class NoDataYet(TlmpiError):
    """A run has begun, but has saved no sample."""


@dataclass(frozen=True)
class Entry:
    """What a piece holds, without the data."""

    path: Path
    spans: list[Span]
    progress: float
    finished: bool
    core_seconds: float
    written: float  # seconds since 1970


def folder_of(output: Path) -> Path:
    return companion_of(output, FOLDER_SUFFIX)


def batch_path(folder: Path, span: Span) -> Path:
    return folder / f"batch-{span.stage}-{span.first}-{span.stop}.h5"


def done_path(folder: Path, launch: str, rank: int) -> Path:
    return folder / f"done-{launch}-{rank}.h5"


def piece_paths(folder: Path) -> list[Path]:
    """Batches come first: one that ends meanwhile is then found among the finished."""
    return sorted(folder.glob("batch-*.h5")) + sorted(folder.glob("done-*.h5"))


def save(path: Path, piece: Piece) -> None:
    draft = draft_of(path)
    with writing(path, draft):
        hdf5.write_piece(draft, piece)
        publish(draft, path)


def entry_of(path: Path, piece: Piece) -> Entry:
    finished, cost = path.name.startswith("done-"), piece.result.tally.core_seconds
    return Entry(path, piece.spans, piece.progress, finished, cost, path.stat().st_mtime)


def within(plan: Plan, entries: Iterable[Entry]) -> list[Entry]:
    """Without any of a later stage that has strayed in."""
    return [entry for entry in entries if max(entry.spans).stage < len(plan.stages)]


def usable(entries: Iterable[Entry], done: Iterable[Span] = ()) -> list[Entry]:
    """Entries that share no configuration with each other, or with the spans `done`.

    A kill between writing a finished batch and removing its older piece leaves both.
    """
    taken, kept = sorted([Span(0, 0, 0), *done]), []

    def free(span: Span) -> bool:
        before = taken[bisect.bisect_left(taken, (span.stage, span.stop)) - 1]
        return before.stage < span.stage or before.stop <= span.first

    def rank(entry: Entry) -> tuple[bool, float, Path]:
        work = entry.progress * sum(span.size for span in entry.spans)
        return not entry.finished, -work, entry.path

    for entry in sorted(entries, key=rank):
        if all(map(free, entry.spans)):
            kept.append(entry)
            taken = sorted(taken + entry.spans)
    return kept


def share_done(plan: Plan, entries: Iterable[Entry], done: Iterable[Span]) -> float:
    """The share of the plan's work that is in these checkpoints and spans."""
    held = [(entry.progress, span) for entry in entries for span in entry.spans]
    return share_of(plan, [*held, *((1.0, span) for span in done)])


def begun(output: Path, overwrite: bool) -> Plan | None:
    """Of any work that a run on this output would continue. Faults are left for later."""
    with contextlib.suppress(TlmpiError, OSError):
        for path in piece_paths(folder_of(output)):
            with contextlib.suppress(TlmpiError):
                return hdf5.read_piece(path, sums=False).result.plan
    with contextlib.suppress(TlmpiError):
        return None if overwrite else hdf5.read_result(output, sums=False).plan
    return None


def set_aside(path: Path) -> None:
    path.replace(path.with_name(path.name + DAMAGED_SUFFIX))


def remove_all(folder: Path) -> None:
    remove_drafts(folder)
    for path in [*piece_paths(folder), *folder.glob(f"*.h5{DAMAGED_SUFFIX}"), folder / MEASURING]:
        path.unlink(missing_ok=True)


def survey(folder: Path, without: Container[Path] = ()) -> tuple[Plan | None, list[Entry]]:
    """The plan of the run at its largest, and all readable pieces. Writes nothing."""
    described, entries = None, []
    for path in (path for path in piece_paths(folder) if path not in without):
        with _skipping_unreadable(path):
            piece = hdf5.read_piece(path, sums=False)
            entries.append(entry_of(path, piece))
            if described is None or _size(piece.result.plan) > _size(described):
                described = piece.result.plan
    return described, entries


def checked(folder: Path, most_bytes: float) -> tuple[list[Path], list[Path]]:
    """(the damaged pieces, those left unchecked once that much has been read)."""
    damaged, unchecked = [], []
    for path in reversed(piece_paths(folder)):  # the finished work first, which is small
        try:
            if (most_bytes := most_bytes - path.stat().st_size) < 0:
                unchecked.append(path)
            else:
                hdf5.verify_piece(path)
        except DamagedFile:
            damaged.append(path)
        except OSError:  # a running job has replaced it, or `survey` will say what is wrong
            pass
    return damaged, unchecked


def newest_plan(folder: Path) -> Plan | None:
    """The run at its largest, as a sound checkpoint describes it. Copies scramble files' times."""
    described = []
    for path in piece_paths(folder):
        with contextlib.suppress(DamagedFile):
            described.append((hdf5.read_piece(path, sums=False).result.plan, path))
    for plan, path in sorted(described, key=lambda pair: _size(pair[0]), reverse=True):
        with contextlib.suppress(DamagedFile):
            hdf5.verify_piece(path)
            return plan
    return None


def pending(path: Path, result: Plan) -> str:
    """What the checkpoints beside a finished result are for: EXTENSION, REPLACEMENT or ""."""
    folder = folder_of(path)
    with contextlib.suppress(OSError):  # the run has just ended, or the folder is not ours to read
        if lock.meant_to_replace(folder, path):
            return REPLACEMENT
        described, entries = survey(folder)
        if described is None:
            return ""
        if is_part_of(described, result):
            later = any(entry.written > path.stat().st_mtime for entry in entries)
            return REPLACEMENT * later  # else a kill came just after the result was written
        redone = len(usable(entries, result.spans)) < len(usable(entries))
        return EXTENSION if is_part_of(result, described) and not redone else REPLACEMENT
    return ""


def _size(plan: Plan) -> tuple[int, int]:
    return plan.P, len(plan.stages)


def read_run(path: Path) -> Result:
    """The result at `path`, or all that its checkpoints hold if there is none yet."""
    folder = folder_of(path)
    if not os.path.exists(path) and os.path.isdir(folder):
        described, entries = survey(folder)
        if described is not None:
            total = Tally.empty(described.experiment.grids, described.groups)
            for entry in usable(entries):
                with _skipping_unreadable(entry.path):
                    # A running job may have added batches to this piece since the survey.
                    piece = hdf5.read_piece(entry.path)
                    if piece.spans != entry.spans:
                        return read_run(path)
                    total.add(piece.result.tally)
                    version = piece.result.program_version
            if total.counts().any() and not os.path.exists(path):
                return Result(described, total, version)
        if not os.path.exists(path):
            raise NoDataYet(
                f"{path} is unfinished, and no lag has data in a checkpoint yet; "
                f"see `python -m tlmpi status {path}`, and try again later"
            )
    return hdf5.read_result(path)


@contextlib.contextmanager
def _skipping_unreadable(path: Path) -> Iterator[None]:
    try:
        yield
    except DamagedFile as error:
        warnings.warn(f"left out a checkpoint: {error}", stacklevel=1)
    except (TlmpiError, FileNotFoundError):
        if os.path.exists(path):  # else the running job has just replaced it by a later one
            raise
