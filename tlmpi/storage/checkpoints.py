"""The folder of checkpoints beside a result.

It holds independent pieces, each with its own description and checksum: a file for each batch
under way, and a file for the batches that one rank finished in one launch. No piece refers to
another, so any set of them is a consistent state, for any number of ranks.
"""

import bisect
import contextlib
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Result, Span, Tally
from tlmpi.storage import hdf5
from tlmpi.storage.atomic import DRAFT_SUFFIX, draft_of, publish, writing
from tlmpi.storage.hdf5 import DamagedFile, Piece

DAMAGED_SUFFIX = ".damaged"


@dataclass(frozen=True)
class Entry:
    """What a piece holds, without the data."""

    path: Path
    spans: list[Span]
    progress: float
    finished: bool
    core_seconds: float
    written: float  # seconds since 1970

    @property
    def work(self) -> float:
        """In configurations taken to the end."""
        return self.progress * sum(stop - first for first, stop in self.spans)


def folder_of(output: Path) -> Path:
    return output.with_name(output.name + ".checkpoints")


def batch_path(folder: Path, span: Span) -> Path:
    return folder / f"batch-{span[0]}-{span[1]}.h5"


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


def usable(entries: Iterable[Entry], done: int) -> list[Entry]:
    """Entries that share no configuration with each other, or with the first `done`.

    A kill between writing a finished batch and removing its older piece leaves both.
    """
    taken, kept = [(0, done)], []

    def free(span: Span) -> bool:
        return taken[bisect.bisect_left(taken, (span[1], 0)) - 1][1] <= span[0]

    for entry in sorted(entries, key=lambda entry: (not entry.finished, -entry.work, entry.path)):
        if all(map(free, entry.spans)):
            kept.append(entry)
            taken = sorted(taken + entry.spans)
    return kept


def set_aside(path: Path) -> None:
    path.replace(path.with_name(path.name + DAMAGED_SUFFIX))


def remove_drafts(folder: Path) -> None:
    for path in folder.glob(f"*{DRAFT_SUFFIX}"):
        path.unlink(missing_ok=True)


def remove_all(folder: Path) -> None:
    remove_drafts(folder)
    for path in [*piece_paths(folder), *folder.glob(f"*.h5{DAMAGED_SUFFIX}")]:
        path.unlink(missing_ok=True)


def survey(folder: Path) -> tuple[Result | None, list[Entry]]:
    """The description of the run with the largest P, and all readable pieces. Writes nothing."""
    described, entries = None, []
    for path in piece_paths(folder):
        with _skipping_unreadable(path):
            piece = hdf5.read_piece(path, sums=False)
            entries.append(entry_of(path, piece))
            if described is None or piece.result.P > described.P:
                described = piece.result
    return described, entries


def read_run(path: Path) -> Result:
    """The result at `path`, or all that its checkpoints hold if there is none yet."""
    folder = folder_of(path)
    if not path.exists() and folder.is_dir():
        described, entries = survey(folder)
        if described is not None:
            total = Tally.empty(described.experiment, described.sources[0].groups)
            for entry in usable(entries, 0):
                with _skipping_unreadable(entry.path):
                    # A running job may have added batches to this piece since the survey.
                    piece = hdf5.read_piece(entry.path)
                    if piece.spans != entry.spans:
                        return read_run(path)
                    total.add(piece.result.tally)
            if total.samples.any() and not path.exists():
                return replace(described, tally=total)
        if not path.exists():
            raise TlmpiError(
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
        if path.exists():  # else the running job has just replaced it by a later one
            raise
