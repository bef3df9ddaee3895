import importlib
import sys

import pytest

from tlmpi import Observable
from tlmpi.observables.fingerprint import fingerprint
from tlmpi.observables.loading import load_observables

SOURCE = """
import functools
import numpy as np
import tlmpi
import neighbour

WEIGHTS = np.array([1, 2])
unused = 1

@functools.cache
def helper(k=3):
    return k

class Base(tlmpi.Observable):
    power = 2

class Mine(Base):
    def __init__(self, reach=4):
        self.reach = reach

    def measure(self, n, origin):
        "Words."
        return [row.sum() * WEIGHTS + helper() + neighbour.offset() for row in n]  # comment
"""


@pytest.fixture
def of(tmp_path):
    def hashed(source, neighbour="def offset():\n    return 5\n"):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        (folder / "mine.py").write_text(source)
        (folder / "neighbour.py").write_text(neighbour)
        try:
            return fingerprint(load_observables(["mine.py:Mine"], folder)[0])
        finally:
            del sys.modules["neighbour"]

    return hashed


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("# comment", "", True),
        ("Words.", "Other words.", True),
        ("unused = 1", "\n\nunused = 2", True),
        ("row.sum() * W", "row.sum()*W", True),
        ("row.sum() *", "row.sum() +", False),
        ("[1, 2]", "[1, 3]", False),
        ("k=3", "k=4", False),
        ("return k", "return -k", False),
        ("power = 2", "power = 3", False),
        ("reach=4", "reach=5", False),
    ],
)
def test_only_what_could_change_a_sample_counts(of, old, new, same):
    assert old in SOURCE and (of(SOURCE) == of(SOURCE.replace(old, new))) == same


def test_a_neighbouring_file_counts(of):
    assert of(SOURCE) != of(SOURCE, "def offset():\n    return 6\n")


def test_an_import_agrees_with_a_named_file_until_that_is_edited(of, tmp_path, monkeypatch):
    named = of(SOURCE)
    monkeypatch.syspath_prepend(tmp_path / "0")
    module = importlib.import_module("mine")
    del sys.modules["mine"]
    try:
        assert fingerprint(module.Mine()) == named != fingerprint(module.Mine(9))
        (tmp_path / "0" / "mine.py").write_text(edited := SOURCE.replace("() * W", "() + 1 * W"))
        stale = fingerprint(module.Mine())
    finally:
        del sys.modules["neighbour"]
    assert stale != of(edited)


def test_counters_and_caches_that_the_class_fills_itself_do_not_count():
    cache, factor = {}, [2]

    class Counting(Observable):
        calls = 0

        def measure(self, n, origin):
            Counting.calls += 1
            return n * cache.setdefault("factor", 1) * factor[0]

    def hashed():
        return fingerprint(Counting(), lambda: Counting().measure(1, None))

    first = hashed()
    assert hashed() == first
    factor[0] = 3
    assert hashed() != first


@pytest.mark.parametrize(
    ("top", "body"),
    [
        ("import toolbox.tools", "return toolbox.tools.offset()"),
        ("from toolbox.tools import TABLE", "return TABLE[0]"),
        ("", "from toolbox.tools import offset; return offset()"),
        ("", "from toolbox import tools; return tools.offset()"),
        ("", "import toolbox.tools; return toolbox.tools.offset()"),
    ],
)
def test_own_code_counts_however_it_is_reached(tmp_path, monkeypatch, top, body):
    mine = f"import tlmpi\n{top}\nclass Mine(tlmpi.Observable):\n def measure(self): {body}\n"
    tools = "def offset(): return K\nclass Table:\n def __getitem__(self, i): return K\n"

    def hashed(name, value):
        (folder := tmp_path / name / "toolbox").mkdir(parents=True)
        (folder / "tools.py").write_text(f"{tools}TABLE = Table()\nK = {value}\n")
        (folder.parent / "mine.py").write_text(mine)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(folder.parent)
            (observable,) = load_observables(["mine.py:Mine"], folder.parent)
            try:
                return fingerprint(observable, observable.measure)
            finally:
                del sys.modules["toolbox"], sys.modules["toolbox.tools"]

    assert hashed("first", 5) == hashed("moved", 5) != hashed("edited", 6)
