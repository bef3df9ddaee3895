"""The folder of a scan. It is only its results: each says by itself what was run."""

import os
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.storage.checkpoints import FOLDER_SUFFIX

RESULT_SUFFIX = ".h5"


def results_in(folder: Path) -> list[Path]:
    """Also those of which there are only checkpoints so far."""
    try:
        names = {name.removesuffix(FOLDER_SUFFIX) for name in os.listdir(folder)}
    except OSError as error:
        raise TlmpiError(f"cannot read the folder {folder}: {error.strerror}") from None
    found = sorted(x for x in names if x.endswith(RESULT_SUFFIX) and not x.startswith("."))
    if not found or folder.name.endswith(FOLDER_SUFFIX):
        raise TlmpiError(
            f"{folder} is a folder with no results, whose names would end in {RESULT_SUFFIX}; give "
            "a result, or the folder of a scan"
        )
    return [folder / name for name in found]
