"""A file's description as one flat mapping, under one checksum.

A key is a dataset's path, or PATH@NAME for an attribute. Readers see a description only through
this mapping, so the checksum covers all that they can use. The sums have checksums of their own,
which are entries.
"""

import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import h5py
import numpy as np

Entries = dict[str, Any]

CHECKSUM = "@crc32"
CHECKED_SINCE = 4  # the format version
# Beside these, the root is free for users' own additions.
_TREES = ("config", "model", "run", "lags", "packed", "spans")
_ATTRIBUTES = ("format", "format_version", "program_version", "name", "core_seconds", "progress")


class Sums(NamedTuple):
    """Stands for a dataset of int64, which is written and read apart from the description."""

    shape: tuple[int, ...]


def text(words: str) -> np.bytes_:
    """Of fixed length: parallel HDF5 cannot write a dataset of variable-length strings."""
    return np.bytes_(words.encode(errors="replace") or b"\n")


def write(file: h5py.File, entries: Entries, fill: bool = True) -> dict[str, h5py.Dataset]:
    """Return the datasets for the sums. With parallel HDF5 all ranks write, and only one fills."""
    sums = {}
    for key, value in (entries | {CHECKSUM: checksum(entries)}).items():
        path, _, attribute = key.partition("@")
        if attribute:
            file.require_group(path or "/").attrs[attribute] = value
        elif isinstance(value, Sums):
            sums[path] = file.create_dataset(path, value.shape, np.int64)
        else:
            array = np.asarray(value)
            created = file.create_dataset(path, array.shape, array.dtype)
            if fill:
                created[...] = array
    return sums


def read(file: h5py.File) -> Entries:
    """Raises ValueError if they are not as they were written."""
    entries = {f"@{name}": file.attrs[name] for name in _ATTRIBUTES if name in file.attrs}
    for name in _TREES:
        if name in file:
            entries.update(_walk(name, file[name]))
    stored = file.attrs.get(CHECKSUM[1:])
    checked = stored is not None or entries["@format_version"] not in range(1, CHECKED_SINCE)
    if checked and stored != checksum(entries):
        raise ValueError("the checksum of its description does not match")
    return entries


def checksum(entries: Entries) -> int:
    """CRC-32 of the keys in order, each with its value's kind, shape and little-endian bytes."""
    total = 0
    for key, value in sorted(entries.items()):
        if isinstance(value, str | bytes):
            kind, data = "text", value.encode(errors="replace") if isinstance(value, str) else value
        else:
            array = np.asarray(value.shape if isinstance(value, Sums) else value)
            kind = f"{array.dtype.kind}{list(array.shape)}"
            data = array.astype("<f8" if array.dtype.kind == "f" else "<i8").tobytes()
        total = zlib.crc32(f"\n{key} {kind}\n".encode() + data, total)
    return total


def _walk(path: str, item: h5py.Group | h5py.Dataset) -> Iterator[tuple[str, Any]]:
    if isinstance(item, h5py.Dataset):
        summed = path.endswith("/sums") or "/observed/" in path
        yield path, Sums(item.shape) if summed else item[()]
        return
    yield from ((f"{path}@{name}", value) for name, value in item.attrs.items())
    for name in item:
        yield from _walk(f"{path}/{name}", item[name])
