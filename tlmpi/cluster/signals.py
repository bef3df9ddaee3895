"""The signals that ask a run to save its work and stop."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import FrameType
from typing import Any

from tlmpi.cluster.surroundings import handlers_kept

UNFINISHED = 75  # the exit status after such a stop: EX_TEMPFAIL of sysexits.h
STUCK = 5.0  # seconds after which a second Ctrl-C means that the first went unheard

# From a terminal; from a scheduler, as its end or its warning; from a limit on CPU time or a timer.
STOPPING = (
    *(signal.SIGINT, signal.SIGQUIT, signal.SIGHUP),
    *(signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2),
    *(signal.SIGXCPU, signal.SIGALRM),
)


class Signals:
    """Notes the first request to stop. SLURM may send a signal twice, so more change nothing."""

    def __init__(self) -> None:
        self.breakable = False  # whether a late second Ctrl-C may end a step that does not end
        self._first, self._when = 0, 0.0
        # Entered while this rank has work that is not on disk.
        self.unsaved: Callable[[], AbstractContextManager[None]] = nullcontext
        self.replaced: dict[int, Any] = {}  # the handlers that were there

    @property
    def received(self) -> int:
        """The signal's number, or 0. A thread hears of Ctrl-C when it has ended the main one."""
        interrupted = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
        return self._first or signal.SIGINT * (
            interrupted and not threading.main_thread().is_alive()
        )

    @contextmanager
    def listening(self, until_exit: bool = False) -> Iterator[None]:
        """Afterwards the handlers are as they were, or else the signals are ignored `until_exit`.

        Python drops its handlers as it exits, and srun with KillOnBadExit answers one rank's status
        75 with SIGTERM to the slower ones.
        """
        numbers = list(filter(_ours_to_take, STOPPING))
        with handlers_kept(() if until_exit else numbers):
            try:
                # Python ignores SIGPIPE, unless a script has wished otherwise.
                if numbers and signal.getsignal(signal.SIGPIPE) == signal.SIG_DFL:
                    self.replaced[signal.SIGPIPE] = signal.signal(signal.SIGPIPE, signal.SIG_IGN)
                for number in numbers:
                    self.replaced[number] = signal.signal(number, self.note)
                yield
            finally:
                for taken, handler in self.replaced.items():
                    signal.signal(taken, signal.SIG_IGN if until_exit else handler)

    def note(self, number: int, frame: FrameType | None = None) -> None:
        if not self._first:
            self._first, self._when = number, time.monotonic()
        elif number == signal.SIGINT and self.breakable and time.monotonic() > self._when + STUCK:
            raise KeyboardInterrupt

    @contextmanager
    def unbroken(self) -> Iterator[None]:
        breakable, self.breakable = self.breakable, False
        try:
            yield
        finally:
            self.breakable, self._when = breakable, time.monotonic()


def _ours_to_take(number: int) -> bool:
    """Not one that the user ignores, as nohup does, nor a caller's own alarm."""
    found = signal.getsignal(number)  # None if a program that embeds Python has set it
    alarm = number == signal.SIGALRM and callable(found)
    main = threading.current_thread() is threading.main_thread()
    return main and found not in (signal.SIG_IGN, None) and not alarm
