"""What can be checked of jobs/ without SLURM. tools/try_slurm.sh does the rest."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from tlmpi.config.schema import load_config
from tlmpi.cost.footprint import footprint
from tlmpi.plan import make_plan

JOBS = Path(__file__).parents[1] / "jobs"
REQUEUING = ["requeue", "parameter-array", "seed-array"]
RUNS = ["one-node", "512-ranks", *REQUEUING]


@pytest.mark.parametrize("name", RUNS)
def test_a_template_asks_for_the_memory_that_its_run_needs(name):
    text = (JOBS / f"{name}.sh").read_text()
    asked = dict(re.findall(r"#SBATCH --([a-z-]+)=(\S+)", text))
    cores, memory = int(asked["cpus-per-task"]), asked["mem-per-cpu"]
    plan = make_plan(load_config("example1", re.findall("P=fill", text)), int(asked["ntasks"]))
    granted = cores * int(memory[:-1]) * {"M": 2**20, "G": 2**30}[memory[-1]]
    assert footprint(plan, cores, widest=512).memory < granted  # a rank's block of a wide batch


def submit(folder, name, srun):
    """Run a template, in which srun does this."""
    (folder / "bin").mkdir()
    (folder / "bin/activate").write_text(
        f'srun() {{ echo "srun $*"; {srun}; }}; scontrol() {{ echo "scontrol $*"; }}'
    )
    slurm = {"JOB_ID": 7, "ARRAY_JOB_ID": 7, "ARRAY_TASK_ID": 1, "RESTART_COUNT": 2}
    env = {f"SLURM_{key}": str(value) for key, value in slurm.items()}
    return subprocess.run(
        ["bash", JOBS / f"{name}.sh", "--walltime", "1h"],
        env=env | {"VENV": str(folder), "PATH": os.environ["PATH"]},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("status", [0, 1, 75])
@pytest.mark.parametrize("name", RUNS)
def test_a_template_passes_on_words_and_status_and_requeues_only_for_75(tmp_path, name, status):
    job = submit(tmp_path, name, f"return {status}")
    steps = [line for line in job.stdout.splitlines() if line.startswith("srun")]
    assert job.returncode == status and len(steps) == 3 and steps[-1].endswith("--walltime 1h")
    assert ("scontrol requeue 7" in job.stdout) == (status == 75 and name in REQUEUING)


@pytest.mark.parametrize("name", RUNS)
def test_a_cancelled_template_waits_for_its_ranks_and_does_not_requeue(tmp_path, name):
    job = submit(tmp_path, name, "[[ $* != *tlmpi* ]] || (kill -TERM $$; echo saved; exit 75)")
    assert job.returncode == 75 and job.stdout.endswith("saved\n")
