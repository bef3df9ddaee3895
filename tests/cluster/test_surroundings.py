"""What a C library does to handlers and the environment is undone."""

import ctypes
import os
import signal

from tlmpi.cluster.surroundings import environment_kept, held_back

LIBC = ctypes.CDLL(None)
LIBC.getenv.restype = ctypes.c_char_p


def test_variables_that_python_does_not_know_of_are_put_back(monkeypatch):
    monkeypatch.setenv("TLMPI_OLD", "1")
    with environment_kept():
        for name in (b"TLMPI_OLD", b"TLMPI_NEW"):
            LIBC.setenv(name, b"2", 1)
        os.environ["TLMPI_OURS"] = "3"
    assert [LIBC.getenv(b"TLMPI_" + end) for end in (b"OLD", b"NEW", b"OURS")] == [b"1", None, None]
    assert "TLMPI_OURS" not in os.environ


def test_a_signal_that_comes_while_a_library_has_taken_it_reaches_our_handler():
    heard = []
    before = signal.signal(signal.SIGUSR1, lambda *_: heard.append(True))
    try:
        with held_back([signal.SIGUSR1]):
            LIBC.signal(signal.SIGUSR1, ctypes.c_void_p(int(signal.SIG_IGN)))
            signal.raise_signal(signal.SIGUSR1)
            assert not heard
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert heard == [True]
