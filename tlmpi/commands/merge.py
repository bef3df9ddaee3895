"""python -m tlmpi merge: add up independent runs."""

import argparse
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.storage import checkpoints, hdf5
from tlmpi.storage.atomic import check_destination, draft_of, publish, writing
from tlmpi.storage.merge import merge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="results with different seeds"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def main(arguments: argparse.Namespace) -> int:
    output = arguments.output
    check_destination(output)
    if output.exists() and not arguments.overwrite:
        raise TlmpiError(
            f"{output} exists and will not be replaced; choose another -o, or pass --overwrite"
        )
    if checkpoints.folder_of(output).exists():
        raise TlmpiError(f"{output} is the output of an unfinished run; choose another -o")
    result, draft = merge(arguments.files), draft_of(output)
    with writing(output, draft):
        hdf5.write_result(draft, result)
        publish(draft, output)
    print(f"Wrote {output}: P = {result.P} from {len(result.sources)} seed(s).")
    return 0
