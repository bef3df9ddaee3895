"""The command line: python -m tlmpi [COMMAND] ..."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from tlmpi.cluster.signals import Signals
from tlmpi.errors import TlmpiError
from tlmpi.version import __version__

COMMANDS = {
    "run": "simulate, and write the structure function to a file (the default)",
    "theory": "print what mode-coupling theory predicts",
    "design": "find a model with the classes or couplings wanted",
    "plan": "estimate a run's time, memory and disk",
    "status": "show how far a run has come",
    "merge": "add up independent runs",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TlmpiError(f"{message}; see {self.prog} --help")


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are tiny, and a pool of BLAS threads on every rank would crowd the node.
    for library in ("OPENBLAS", "MKL", "BLIS"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    words = list(sys.argv[1:] if argv is None else argv)
    named = bool(words) and words[0] in COMMANDS
    command = words.pop(0) if named else "run"
    signals = Signals() if command == "run" else None  # before the imports, which take a while
    listing = "".join(f"\n  {name:8}{summary}" for name, summary in COMMANDS.items())
    parser = _Parser(
        prog="python -m tlmpi " + (command if named else "[run]"),
        description=COMMANDS[command],
        epilog=None if named else f"commands, each with its own --help:{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tlmpi {__version__}")
    module = importlib.import_module(f"tlmpi.commands.{command}")
    module.add_arguments(parser)
    try:
        if signals:  # a run reads its own arguments, so that only one rank complains
            return module.launch(parser, words, signals)
        return module.main(parser.parse_args(words))
    except TlmpiError as error:
        print(f"tlmpi: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
