"""However a rank leaves a script, the others do not wait for it in silence."""

import pytest

from launching import script

pytestmark = pytest.mark.mpi

START = """
import os, sys, time, tlmpi, tlmpi.cluster.script_world
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
def simulate(name):
    tlmpi.simulate("tasep", name, L=64, P=8, M=2, tau=1, lags=[1], seed=1, quiet=True)
"""


def run(text, folder, before=()):
    return script(START + text, folder, ranks=2, before=before, timeout=60)


@pytest.mark.parametrize(
    ("before", "leaving"),
    [(("-m", "mpi4py"), "sys.exit()"), ((), "MPI.Finalize(); sys.exit()")],
    ids=["mpi4py", "Finalize"],
)
def test_a_rank_that_leaves_normally_makes_the_next_call_raise(tmp_path, before, leaving):
    text = f"""
simulate("a.h5")
if rank == 1:
    {leaving}
try:
    simulate("b.h5")
except tlmpi.TlmpiError as error:
    print(error)
"""
    status, text = run(text, tmp_path, before)
    assert status == 0 and text.count("rank 1 has left") == 1, text
    assert (tmp_path / "a.h5").exists() and not list(tmp_path.glob("b.h5*"))


@pytest.mark.parametrize("module", ["mpi4py", "mpi4py.run"])
def test_mpi4py_still_ends_the_job_after_a_failed_exit(tmp_path, module):
    text = 'simulate("a.h5")\nsys.exit(3) if rank else MPI.COMM_WORLD.recv()'
    status, text = run(text, tmp_path, ("-m", module))
    assert status != 0 and (tmp_path / "a.h5").exists(), text


def test_a_first_call_says_why_it_waits_and_leaves_the_scripts_messages_alone(tmp_path):
    text = """
tlmpi.cluster.script_world.LONG_WAIT = 0 if rank == 0 else 1e9
if rank == 0:
    sys.stderr = open("notes", "w")
else:
    MPI.COMM_WORLD.send("the script's own", 0, tag=1)
    while not (os.path.exists("notes") and os.path.getsize("notes")):
        time.sleep(0.01)
simulate("a.h5")
rank or print(MPI.COMM_WORLD.recv(tag=1))
"""
    status, text = run(text, tmp_path)
    assert status == 0 and "the script's own" in text, text
    assert (tmp_path / "notes").read_text().count("rank 0 is waiting for others") == 1
