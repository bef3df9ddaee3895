"""The HDF5 layout of results and checkpoints, and the only module that knows it.

docs/file-format.md describes it. A file of any released format must go on opening.
"""

import json
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Frozen, Result, Span, Tally
from tlmpi.physics.model import ARRAY_FIELDS, Model
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import Grid
from tlmpi.plan.source import Source

FORMAT_VERSION = 2
RESULT, CHECKPOINT = "tlmpi result", "tlmpi checkpoint"
SEAL_SIZE = 512  # HDF5's smallest user block
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SINCE_FORMAT_2 = ("paired_from", "paired_epoch")  # their defaults say that no hops are paired


class DamagedFile(TlmpiError):
    """A file that was one of ours, and is no longer whole."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A checkpoint: the sums of the configurations in `spans`, `progress` of the way through."""

    result: Result
    spans: list[Span]
    progress: float = 1.0
    frozen: Frozen | None = None


def parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def checksum(sums: IntArray, samples: IntArray) -> int:
    """CRC-32 of one lag's samples, and then of the sums of each group that has any."""
    value = zlib.crc32(np.ascontiguousarray(samples).data)
    for group in np.flatnonzero(samples):
        value = zlib.crc32(sums[group].data, value)
    return value


def write_result(path: Path, result: Result) -> None:
    with _created(path) as file:
        _write_all(file, RESULT, result)


def write_result_together(
    path: Path, result: Result, mine: Sequence[int], checksums: Sequence[int], communicator: Any
) -> None:
    """Collective. Ranks pass the same description, and each has the sums of the lags in `mine`.

    Every rank creates, opens and closes everything, and the data go by independent writes: HDF5
    hangs if ranks create different objects, or if one has no share in a collective write.
    """
    with h5py.File(path, "w", driver="mpio", comm=communicator) as file:
        datasets = _describe(file, RESULT, result, checksums, fill=communicator.rank == 0)
        for lag in mine:
            _write_sums(datasets[lag], result.tally, lag)


def write_piece(path: Path, piece: Piece) -> None:
    """The file's first block holds its size and CRC-32, so it is checked before HDF5 reads it."""
    with _created(path, userblock_size=SEAL_SIZE) as file:
        _write_all(file, CHECKPOINT, piece.result)
        file["spans"] = np.array(piece.spans, np.int64).reshape(-1, 2)
        file.attrs["progress"] = piece.progress
        if frozen := piece.frozen:
            group = file.create_group("batch")
            group.attrs.update(stops_done=frozen.stops_done, epochs_done=frozen.epochs_done)
            group["state"], group["offsets"] = frozen.state, frozen.offsets
            snapshots = group.create_group("snapshots")
            for (origin, width), counts in frozen.snapshots.items():
                snapshots[f"{origin}_{width}"] = counts
    seal = _seal(path)
    with open(path, "r+b") as raw:
        raw.write(seal)


def verify_piece(path: Path) -> None:
    with open(path, "rb") as raw:
        if raw.read(SEAL_SIZE) != _seal(path):
            raise DamagedFile(f"{path} is damaged: its checksum does not match")


def read_result(path: Path, sums: bool = True) -> Result:
    """Without `sums`, only the description and the sample counts are read."""
    with _opened(path, RESULT) as file:
        return _read(file, sums)


def read_piece(path: Path, sums: bool = True, state: bool = False) -> Piece:
    with _opened(path, CHECKPOINT) as file:
        frozen = None
        if state:
            group = file["batch"]
            snapshots = {}
            for name, counts in group["snapshots"].items():
                origin, width = name.split("_")
                snapshots[int(origin), int(width)] = counts[()]
            done = int(group.attrs["stops_done"]), int(group.attrs["epochs_done"])
            frozen = Frozen(*done, group["state"][()], group["offsets"][()], snapshots)
        spans = [(first, stop) for first, stop in file["spans"][()].tolist()]
        return Piece(_read(file, sums), spans, float(file.attrs["progress"]), frozen)


@contextmanager
def _created(path: Path, **options: Any) -> Iterator[h5py.File]:
    """Through a Python file: a full disk is then a plain OSError, and no lock is asked for."""
    with open(path, "w+b") as raw, h5py.File(raw, "w", **options) as file:
        yield file


def _write_all(file: h5py.File, kind: str, result: Result) -> None:
    tally = result.tally
    checksums = list(map(checksum, tally.sums, tally.samples))
    for lag, dataset in enumerate(_describe(file, kind, result, checksums, fill=True)):
        _write_sums(dataset, tally, lag)


def _write_sums(dataset: h5py.Dataset, tally: Tally, lag: int) -> None:
    for row, group in enumerate(np.flatnonzero(tally.samples[lag])):
        dataset[row] = tally.sums[lag][group]


def _describe(
    file: h5py.File, kind: str, result: Result, checksums: Sequence[int], fill: bool
) -> list[h5py.Dataset]:
    """Create every object, and return the empty sums. The rest gets its values only with `fill`."""

    def dataset(name: str, values: Any) -> None:
        array = np.asarray(values)
        created = file.create_dataset(name, array.shape, array.dtype)
        if fill:
            created[...] = array

    experiment, model = result.experiment, result.experiment.model
    file.attrs.update(
        format=kind,
        format_version=FORMAT_VERSION,
        program_version=result.program_version,
        name=_text(result.name)[:4096].decode(errors="ignore"),
        core_seconds=result.tally.core_seconds,
    )
    # Parallel HDF5 cannot write a dataset of variable-length strings.
    dataset("config", np.bytes_(_text(result.config_text) or b"\n"))
    for name in ARRAY_FIELDS:
        dataset(f"model/{name}", getattr(model, name))
    dataset("model/particles", model.particles(experiment.L))
    file["model"].attrs["m"] = model.m
    for field in fields(Source):
        dataset(f"run/{field.name}", [getattr(source, field.name) for source in result.sources])
    dataset("run/lags", np.array(experiment.lags, float))
    file["run"].attrs.update(
        L=experiment.L,
        M=experiment.M,
        tau=experiment.tau,
        resolution=experiment.resolution or "auto",
    )
    sums = []
    for lag, (grid, samples) in enumerate(zip(experiment.grids, result.tally.samples, strict=True)):
        dataset(f"lags/{lag}/samples", samples)
        dataset(f"lags/{lag}/centres", experiment.centres(grid.width))
        shape = (np.count_nonzero(samples), model.lanes, model.lanes, grid.bins)
        sums.append(file.create_dataset(f"lags/{lag}/sums", shape, np.int64))
        file[f"lags/{lag}"].attrs.update(asdict(grid), crc32=int(checksums[lag]))
    return sums


def _text(text: str) -> bytes:
    return text.encode(errors="replace")


def _read(file: h5py.File, with_sums: bool) -> Result:
    arrays = {name: file["model"][name][()] for name in ARRAY_FIELDS}
    model = Model(**arrays, m=int(file["model"].attrs["m"]))
    run = file["run"]
    absent = _SINCE_FORMAT_2 if file.attrs["format_version"] < 2 else ()
    names = [field.name for field in fields(Source) if field.name not in absent]
    columns = {name: run[name][()].tolist() for name in names}
    columns["shifts"] = [tuple(row) for row in columns["shifts"]]
    groups = [file[f"lags/{lag}"] for lag in range(len(run["lags"]))]
    grids = tuple(
        Grid(*(group.attrs[field.name].item() for field in fields(Grid))) for group in groups
    )
    resolution = None if run.attrs["resolution"] == "auto" else int(run.attrs["resolution"])
    L, M, tau = (run.attrs[name].item() for name in ("L", "M", "tau"))
    experiment = Experiment(model, L, M, tau, resolution, grids)

    samples = np.array([group["samples"][()] for group in groups])
    sums = Tally.empty(experiment, samples.shape[1]).sums if with_sums else []
    for group, lag_sums, lag_samples in zip(groups, sums, samples, strict=False):
        stored = group["sums"]
        for row, index in enumerate(np.flatnonzero(lag_samples)):
            lag_sums[index] = stored[row]
        if checksum(lag_sums, lag_samples) != group.attrs["crc32"]:
            raise ValueError(f"the checksum of lag {group.attrs['lag']:g} does not match")
    return Result(
        experiment,
        tuple(Source(*row) for row in zip(*columns.values(), strict=True)),
        Tally(sums, samples, float(file.attrs["core_seconds"])),
        name=str(file.attrs["name"]),
        config_text=file["config"][()].decode(errors="replace"),
        program_version=str(file.attrs["program_version"]),
    )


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
        raise TlmpiError(f"{path} is not a {kind}: it is {other}")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise TlmpiError(
            f"{path} has format version {version}, and this tlmpi reads up to {FORMAT_VERSION}; "
            "upgrade tlmpi"
        )


def _seal(path: Path) -> bytes:
    value = 0
    with open(path, "rb") as raw:
        raw.seek(SEAL_SIZE)
        while block := raw.read(2**20):
            value = zlib.crc32(block, value)
        size = os.fstat(raw.fileno()).st_size
    return (
        json.dumps({"format": CHECKPOINT, "size": size, "crc32": value}).encode().ljust(SEAL_SIZE)
    )
