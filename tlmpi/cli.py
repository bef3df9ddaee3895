"""The command line: python -m tlmpi [COMMAND] ..."""

import argparse
import gc
import importlib
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from tlmpi.cluster.signals import STOPPING, Signals
from tlmpi.errors import TlmpiError
from tlmpi.outlets import guarded
from tlmpi.version import __version__

COMMANDS = {
    "run": "simulate, and write the structure function to a file (the default)",
    "theory": "print what mode-coupling theory predicts",
    "picture": "draw one configuration in space and time",
    "design": "find a model with the classes or couplings wanted",
    "plan": "estimate a run's time, memory and disk",
    "status": "show how far a run has come",
    "merge": "add up independent runs",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TlmpiError(f"{message}; see {self.prog} --help")


def main(argv: Sequence[str] | None = None) -> int:
    """Without `argv`, the process is taken to be ours, and to end when this returns."""
    # The matrices are tiny, and a pool of BLAS threads on every rank would crowd the node.
    for library in ("OPENBLAS", "MKL", "BLIS"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    words = list(sys.argv[1:] if argv is None else argv)
    named = words.pop(0) if words and words[0] in COMMANDS else None

    def command() -> int:
        try:
            if named in (None, "run"):
                return _run(named, words, whole_process=argv is None)
            module, parser = _load(named)
            return module.main(parser.parse_args(words))
        except TlmpiError as error:
            print(f"tlmpi: error: {error}", file=sys.stderr)
            return 1

    return guarded(command, log=named in (None, "run", "merge"))


def _run(named: str | None, words: list[str], whole_process: bool) -> int:
    """A run listens for signals before its imports, which take a while.

    It reads its own arguments, so that only one rank complains.
    """
    signals = Signals()
    with signals.listening(until_exit=whole_process):
        from tlmpi.cluster import launcher, machine, stand_in, surroundings

        started = time.monotonic() - whole_process * machine.process_age()
        if whole_process and launcher.is_mpirun():
            stand_in.leave_stand_in(signals)
        # A parallel h5py loads MPI's libraries, which take signals for themselves.
        with surroundings.held_back(STOPPING), _without_collecting(whole_process):
            module, parser = _load(named)
        return module.launch(parser, words, signals, started)


@contextmanager
def _without_collecting(wanted: bool) -> Iterator[None]:
    """Modules are no garbage, and searching them for some is a fifth of the start and the exit."""
    if wanted:
        gc.disable()
    yield
    if wanted:
        gc.freeze()
        gc.enable()


def _load(named: str | None) -> tuple[Any, argparse.ArgumentParser]:
    command = named or "run"
    listing = "".join(f"\n  {name:8}{summary}" for name, summary in COMMANDS.items())
    parser = _Parser(
        prog=f"python -m tlmpi {named or '[run]'}",
        description=COMMANDS[command],
        epilog=None if named else f"commands, each with its own --help:{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tlmpi {__version__}")
    module = importlib.import_module(f"tlmpi.commands.{command}")
    module.add_arguments(parser)
    return module, parser
