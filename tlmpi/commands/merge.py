"""python -m tlmpi merge: add up independent runs."""

import argparse
import sys

from tlmpi.errors import TlmpiError
from tlmpi.paths import settled, shown
from tlmpi.storage import checkpoints, hdf5, lock
from tlmpi.storage.atomic import check_new, replacing
from tlmpi.storage.merge import merge
from tlmpi.storage.paths import output_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=settled, metavar="FILE", help="results with different seeds"
    )
    parser.add_argument("-o", "--output", required=True, metavar="FILE")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")
    parser.add_argument(
        "--same-observables",
        action="store_true",
        help="vouch that observables of one name measure the same, though their answers differ",
    )


def main(arguments: argparse.Namespace) -> int:
    output = output_path(arguments.output)
    check_new(output, arguments.overwrite)
    folder = checkpoints.folder_of(output)
    if checkpoints.piece_paths(folder) or lock.owner(folder):
        raise TlmpiError(f"{output} is the output of an unfinished run; choose another -o")
    result, notes = merge(arguments.files, arguments.same_observables)
    with replacing(output) as draft:
        hdf5.write_result(draft, result)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    print(f"Wrote {shown(output)}: P = {result.plan.P} from {len(result.plan.seeds)} seed(s).")
    return 0
