"""Hydrodynamics that were measured earlier: in a result, in a theory's JSON, or in part."""

import contextlib
import json
from pathlib import Path

import h5py
import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError, prefixed
from tlmpi.paths import shown
from tlmpi.seams import MEASUREMENT, Measurement, read_measurement
from tlmpi.storage import hdf5
from tlmpi.storage.atomic import make_folder, replacing
from tlmpi.storage.checkpoints import MEASURING
from tlmpi.text_files import decoded

LARGEST_FILE = 2**26
_WANTED = "give the result of a run that measured them, or the output of `theory --measure --json`"


def measurement_in(path: Path) -> Measurement:
    try:
        if h5py.is_hdf5(path):
            found = hdf5.read_result(path, sums=False).plan.experiment.system.measurement
        else:
            found = _from_json(path)
    except OSError as error:
        raise TlmpiError(f"cannot read {shown(path)}: {error.strerror or error}") from None
    if not found:
        raise TlmpiError(f"{shown(path)} holds no measured hydrodynamics; {_WANTED}")
    return found


def _from_json(path: Path) -> Measurement | None:
    with open(path, "rb") as file:
        text = decoded(file.read(LARGEST_FILE))
    try:
        document = json.loads(text or "")
    except (ValueError, RecursionError):
        raise TlmpiError(f"{shown(path)} is neither a result nor whole JSON; {_WANTED}") from None
    if not (isinstance(document, dict) and document.get(MEASUREMENT)):
        return None
    with prefixed(str(shown(path))):
        return read_measurement(document[MEASUREMENT])


def save_tasks(folder: Path, done: dict[str, Array]) -> None:
    """Of a measurement that was stopped."""
    make_folder(folder)
    with replacing(folder / MEASURING) as draft, open(draft, "wb") as file:
        np.savez(file, allow_pickle=False, **done)


def saved_tasks(folder: Path) -> dict[str, Array]:
    """If the file is damaged, its work is done again."""
    with contextlib.suppress(Exception), open(folder / MEASURING, "rb") as file:
        return dict(np.load(file))
    return {}
