"""Writing and opening results and checkpoints, which `description`, `lag_groups` and `packed` fill.

docs/file-format.md describes them. A file of any released format must go on opening.
"""

import json
import os
import zlib
from collections.abc import Container, Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from tlmpi.arrays import IntArray, Words
from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Memory, Result, Tally
from tlmpi.plan.grids import S
from tlmpi.plan.stage import Span
from tlmpi.storage import description, entries, lag_groups, old_formats, packed
from tlmpi.storage.description import FORMAT_VERSION

RESULT, CHECKPOINT = "tlmpi result", "tlmpi checkpoint"
SEAL_SIZE = 512  # HDF5's smallest user block
# From 1.8 on, HDF5 has checksums on its own records. Neither setting is left to h5py's global ones.
_LAYOUT: dict[str, Any] = {"libver": ("v108", "v108"), "track_order": False}
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class OtherFile(TlmpiError):
    """It is sound HDF5, and of another kind."""


class DamagedFile(TlmpiError):
    """A file that was one of ours, and is no longer whole."""


@dataclass(frozen=True, eq=False)
class Frozen:
    """All that a batch needs to go on, besides its tally. Random streams have no state."""

    stops_done: int
    epochs_done: int
    state: Words
    offsets: IntArray
    flows: IntArray | int  # 0 where none are counted
    memories: dict[str, tuple[Memory, str]]  # each recorder's, and its mark


@dataclass(frozen=True, eq=False)
class Piece:
    """A checkpoint: the sums of the configurations in `spans`, `progress` of the way through."""

    result: Result
    spans: list[Span]
    progress: float = 1.0
    frozen: Frozen | None = None


def parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def write_result(path: Path, result: Result) -> None:
    lags = result.tally.sums
    with _created(path) as file:
        _write_result(file, result, lags, list(map(result.tally.checksum, lags)), fill=True)


def write_result_together(
    path: Path, result: Result, mine: Container[float], checksums: Sequence[int], communicator: Any
) -> None:
    """Collective. Ranks pass the same description, and each has the sums of the lags in `mine`.

    Every rank creates, opens and closes everything, and the data go by independent writes: HDF5
    hangs if ranks create different objects, or if one has no share in a collective write.
    """
    with created_together(path, communicator) as file:
        _write_result(file, result, mine, checksums, fill=communicator.rank == 0)


def _write_result(
    file: h5py.File, result: Result, mine: Container[float], checksums: Sequence[int], fill: bool
) -> None:
    described = description.entries_of(RESULT, result) | lag_groups.entries_of(result, checksums)
    lag_groups.write_sums(entries.write(file, described, fill), result.tally, mine)


@contextmanager
def created_together(path: Path, communicator: Any) -> Iterator[h5py.File]:
    """Collective. MPI-IO is shown only the last part of the path, which must be short and plain.

    It takes whatever precedes a colon for the name of a driver, and has fixed buffers for names.
    """
    with (
        chdir(path.parent),
        h5py.File(path.name, "w", "mpio", comm=communicator, **_LAYOUT) as file,
    ):
        yield file


def write_piece(path: Path, piece: Piece) -> None:
    """The file begins with its size and CRC-32, so it is checked before HDF5 reads it."""
    with _created(path, userblock_size=SEAL_SIZE) as file:
        described = description.entries_of(CHECKPOINT, piece.result)
        described |= packed.entries_of(piece.result)
        described["spans"] = np.array(piece.spans, np.int64).reshape(-1, 3)
        described["@progress"] = piece.progress
        packed.write_sums(entries.write(file, described), piece.result.tally)
        if frozen := piece.frozen:
            group = file.create_group("batch")
            group.attrs.update(stops_done=frozen.stops_done, epochs_done=frozen.epochs_done)
            group["state"], group["offsets"] = frozen.state, frozen.offsets
            if np.size(frozen.flows):
                group["flows"] = frozen.flows
            for name, (memory, mark) in frozen.memories.items():
                kept = group.create_group(f"remembered/{name}")
                kept.attrs["answers"] = mark
                for (origin, kind), array in memory.items():
                    kept[f"{origin}_{kind}"] = array
    with open(path, "r+b") as raw:
        seal = _seal(raw)
        raw.seek(0)
        raw.write(seal)


def verify_piece(path: Path) -> None:
    with open(path, "rb") as raw:
        if raw.read(SEAL_SIZE) != _seal(raw):
            raise DamagedFile(f"{path} is damaged: its checksum does not match")


def read_result(path: Path, sums: bool = True) -> Result:
    """Without `sums`, only the description and the sample counts are read."""
    with _opened(path, RESULT) as file:
        return _read(file, old_formats.upgraded(entries.read(file)), sums)


def read_piece(path: Path, sums: bool = True, state: bool = False) -> Piece:
    try:
        return _read_piece(path, sums, state)
    except TlmpiError:
        with suppress(OSError):
            verify_piece(path)  # damage can make it look like any other kind of file
        raise


def _read_piece(path: Path, sums: bool, state: bool) -> Piece:
    with _opened(path, CHECKPOINT) as file:
        described = old_formats.upgraded(entries.read(file))
        spans = [Span(*row) for row in described["spans"].tolist()]
        frozen = _frozen(file["batch"]) if state else None
        return Piece(_read(file, described, sums), spans, float(described["@progress"]), frozen)


def _frozen(batch: h5py.Group) -> Frozen:
    kept, memories = dict(batch.get("remembered", {})), {}
    if old_formats.MEMORY_OF_S in batch:
        kept[S] = batch[old_formats.MEMORY_OF_S]
    for name, group in kept.items():
        places = (key.split("_") for key in group)
        memory = {
            (int(origin), int(kind)): group[f"{origin}_{kind}"][()] for origin, kind in places
        }
        memories[name] = memory, group.attrs.get("answers", "")
    done = int(batch.attrs["stops_done"]), int(batch.attrs["epochs_done"])
    flows = batch["flows"][()] if "flows" in batch else 0
    return Frozen(*done, batch["state"][()], batch["offsets"][()], flows, memories)


@contextmanager
def _created(path: Path, **options: Any) -> Iterator[h5py.File]:
    """Through a Python file: a full disk is then a plain OSError, and no lock is asked for."""
    with open(path, "w+b") as raw, h5py.File(raw, "w", **_LAYOUT, **options) as file:
        yield file


def _read(file: h5py.File, described: entries.Entries, with_sums: bool) -> Result:
    layout = packed if "packed/sums" in described else lag_groups
    grids, samples, checksums = layout.read_grids(described)
    plan = description.read(described, grids)
    tally = Tally(
        Tally.empty(grids, samples.shape[1]).sums if with_sums else {},
        dict(zip(plan.experiment.lags, samples, strict=True)),
        float(described["@core_seconds"]),
    )
    if with_sums:
        layout.read_sums(file, tally)
        for lag, expected in zip(tally.sums, checksums, strict=True):
            if tally.checksum(lag) != expected:
                raise ValueError(f"the checksum of lag {lag:g} does not match")
    return Result(plan, tally, str(described["@program_version"]))


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file of this kind, and turn whatever goes wrong into a message that says what."""
    what = kind.removeprefix("tlmpi ")
    try:
        with open(path, "rb") as raw:
            start = raw.read(SEAL_SIZE + len(_SIGNATURE))
            if not start.startswith(_SIGNATURE) and not start.endswith(_SIGNATURE):
                if _SIGNATURE.startswith(start):
                    raise DamagedFile(
                        f"{path} is {'cut short' if start else 'empty'}, and not a tlmpi {what}"
                    )
                raise TlmpiError(f"{path} is not a tlmpi {what}: it is not an HDF5 file")
            try:
                with h5py.File(raw, "r") as file:
                    _check_format(path, file, kind)
                    yield file
            except TlmpiError:
                raise
            except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
                short = "truncated" in str(error) or len(start) < SEAL_SIZE
                fault = "cut short (truncated)" if short else f"damaged ({error})"
                raise DamagedFile(f"{path} is {fault}; copy it again, or repeat the run") from None
    except FileNotFoundError:
        raise TlmpiError(f"{path}: no such file") from None
    except OSError as error:
        raise TlmpiError(f"{path} cannot be read as a tlmpi {what}: {error.strerror}") from None


def _check_format(path: Path, file: h5py.File, kind: str) -> None:
    found = str(file.attrs.get("format"))
    if found != kind:
        other = f"a {found}" if found in (RESULT, CHECKPOINT) else "some other HDF5 file"
        raise OtherFile(f"{path} is not a {kind}: it is {other}")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise TlmpiError(
            f"{path} has format version {version}, and this tlmpi reads up to {FORMAT_VERSION}; "
            "upgrade tlmpi"
        )


def _seal(raw: BinaryIO) -> bytes:
    """Of an open file, since a running job may give its name to another at any time."""
    value, size = 0, os.fstat(raw.fileno()).st_size
    raw.seek(SEAL_SIZE)
    while chunk := raw.read(2**20):
        value = zlib.crc32(chunk, value)
    return (
        json.dumps({"format": CHECKPOINT, "size": size, "crc32": value}).encode().ljust(SEAL_SIZE)
    )
