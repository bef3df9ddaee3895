"""python -m tlmpi status: how far a run has come. It only reads."""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import Any

from tlmpi.errors import TlmpiError
from tlmpi.paths import settled, shown
from tlmpi.storage import checkpoints, hdf5, lock
from tlmpi.storage.checkpoints import EXTENSION, REPLACEMENT
from tlmpi.storage.scans import results_in
from tlmpi.units import show_bytes, show_duration

MOST_CHECKED = 4e9  # bytes of checkpoints; a large job has terabytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=settled, metavar="FILE", help="the output of a run or scan, as given to -o"
    )


def main(arguments: argparse.Namespace) -> int:
    if not os.path.isdir(arguments.file):
        print(*status(arguments.file), sep="\n")
        return 0
    faults = 0
    for output in results_in(arguments.file):
        try:
            print(*status(output), sep="\n")
        except TlmpiError as error:
            print(f"tlmpi: error: {error}", file=sys.stderr)
            faults += 1
    return int(faults > 0)


def status(output: Path) -> list[str]:
    folder = checkpoints.folder_of(output)
    running = lock.owner(folder)
    damaged, unchecked = checkpoints.checked(folder, MOST_CHECKED)
    described, entries = checkpoints.survey(folder, without=damaged)
    result, pending = None, ""
    if not (os.path.exists(output) or os.path.isdir(folder)):
        raise TlmpiError(f"{output}: no such file, and no checkpoints of a run that would write it")
    if os.path.exists(output):
        try:
            result = hdf5.read_result(output)
            pending = checkpoints.pending(output, result.plan)
        except TlmpiError:
            if not (running or described):
                raise
            pending = REPLACEMENT  # of a file that is damaged, or is no result
    if result and not running and not pending:
        P, cost = result.plan.P, show_duration(result.tally.core_seconds)
        return [f"{shown(output)}: finished, 100% done, with P = {P} after {cost} of core time"]

    kept = result if pending == EXTENSION else None
    done = kept.plan.spans if kept else []
    entries = checkpoints.usable(checkpoints.within(described, entries), done) if described else []
    saved = checkpoints.share_done(described, entries, done) if described else 0.0
    if running:
        lines = [f"{shown(output)}: running{lock.describe(running)}, {_pace(running, saved)}"]
    else:
        spent = sum(entry.core_seconds for entry in entries)
        spent += kept.tally.core_seconds if kept else 0
        left = show_duration(spent * (1 - saved) / saved) if saved else ""
        lines = [
            f"{shown(output)}: stopped and unfinished, {saved:.1%} done"
            + f", about {left} of core time left" * bool(left)
            + "; the same command resumes it"
        ]
    if pending:
        old = f"result, with P = {result.plan.P}" if result else "content"
        lines.append(
            f"  {'an' if pending == EXTENSION else 'a'} {pending} is unfinished"
            + " (--overwrite)" * (pending == REPLACEMENT)
            + f": until it ends, the file keeps its old {old}"
        )
    if pending and not running:
        lines.append(f"  to give it up, delete {shown(folder)}")
    if entries:
        age = show_duration(max(0.0, time.time() - max(entry.written for entry in entries)))
        lines.append(
            f"  {saved:.1%} is {'stored' if unchecked else 'safe'} in {len(entries)} checkpoint "
            f"file(s), the latest {age} old"
        )
    if unchecked:
        lines.append(
            f"  {len(unchecked)} file(s) were not checked, as this reads only "
            f"{show_bytes(MOST_CHECKED)}; a resume checks all"
        )
    lines += [
        f"  {shown(path)} is damaged (wrong checksum); a resume redoes its work" for path in damaged
    ]
    return lines


def _pace(running: dict[str, Any], saved: float) -> str:
    left = running.get("seconds_left")
    return f"{running.get('done', saved):.1%} done, " + (
        "time left not yet known" if left is None else f"about {show_duration(left)} left"
    )
