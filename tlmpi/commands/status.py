"""python -m tlmpi status: how far a run has come. It only reads."""

import argparse
import time
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.storage import checkpoints, hdf5, lock
from tlmpi.units import show_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the run's output, as given to -o")


def main(arguments: argparse.Namespace) -> int:
    print(*status(arguments.file), sep="\n")
    return 0


def status(output: Path) -> list[str]:
    folder = checkpoints.folder_of(output)
    running = lock.owner(folder)
    described, entries = checkpoints.survey(folder)
    result = hdf5.read_result(output, sums=False) if output.exists() else None
    if not (result or folder.is_dir()):
        raise TlmpiError(f"{output}: no such file, and no checkpoints of a run that would write it")
    pending = checkpoints.pending(output, result) if result else ""
    if result and not running and not pending:
        cost = show_duration(result.tally.core_seconds)
        return [f"{output}: finished, 100% done, with P = {result.P} after {cost} of core time"]

    done = (
        [one.span for one in result.sources] if result and pending == checkpoints.EXTENSION else []
    )
    entries = checkpoints.usable(entries, done)
    saved = (
        (described.work(done) + sum(entry.work for entry in entries)) / described.P
        if described
        else 0.0
    )
    if running:
        left = running.get("seconds_left")
        lines = [
            f"{output}: running{lock.describe(running)}, {running.get('done', saved):.1%} done, "
            + ("time left not yet known" if left is None else f"about {show_duration(left)} left")
        ]
    else:
        spent = sum(entry.core_seconds for entry in entries) + (
            result.tally.core_seconds if result and done else 0
        )
        left = (
            f", about {show_duration(spent * (1 - saved) / saved)} of core time left"
            if saved
            else ""
        )
        lines = [
            f"{output}: stopped and unfinished, {saved:.1%} done{left}; the same command resumes it"
        ]
    if entries:
        age = show_duration(max(0.0, time.time() - max(entry.written for entry in entries)))
        lines.append(
            f"  {saved:.1%} is safe in {len(entries)} checkpoint file(s), the latest {age} old"
        )
    return lines
