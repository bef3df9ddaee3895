"""Threads that share jobs, and leave nothing behind."""

import subprocess
import sys
import threading

import pytest

from tlmpi.team import Team

MUCH = 1e9


def test_jobs_run_side_by_side_and_closing_ends_the_helpers():
    before, meeting = set(threading.enumerate()), threading.Barrier(3, timeout=60)
    with Team(64) as team:
        team.each(int, [()] * 100, 10)
        assert set(threading.enumerate()) <= before
        team.each(meeting.wait, [()] * 3, MUCH)
        assert len(set(threading.enumerate()) - before) == 2
    assert set(threading.enumerate()) <= before


def test_an_error_in_a_helper_reaches_the_caller_and_the_team_works_on():
    caller, meeting, done = threading.current_thread(), threading.Barrier(2, timeout=60), []

    def fail_in_the_helper():
        meeting.wait()
        if threading.current_thread() is not caller:
            raise KeyError("lost")

    with Team(2) as team:
        with pytest.raises(KeyError, match="lost"):
            team.each(fail_in_the_helper, [()] * 2, MUCH)
        team.each(done.append, [(job,) for job in range(50)], MUCH)
    assert sorted(done) == list(range(50))


def test_a_team_works_after_the_main_thread_has_ended():
    script = """
import threading
def late():
    threading.main_thread().join()
    from tlmpi.team import Team
    done = []
    Team(3).each(done.append, [(1,)] * 9, 1e9)
    print(sum(done))
threading.Thread(target=late).start()
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "9\n"
