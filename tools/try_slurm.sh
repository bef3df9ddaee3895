#!/bin/bash
# Tries tlmpi under a real SLURM with two nodes, all on this machine, and compares every result
# with a straight run. Usage, as root, with Debian's slurm-wlm, munge and iproute2 installed:
#     tools/try_slurm.sh VENV [pmi2|pmix] [templates] [events] [nodes]
# Each of these three trials is described in its file in tools/slurm/. By default all are made.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
venv=$(cd "${1:?name the virtual environment that has tlmpi}" && pwd)
trials=("${@:3}")
[ "${#trials[@]}" != 0 ] || trials=(templates events nodes)
D=$(mktemp -d)
chmod 755 "$D"
cd "$D"
export MPI=${2:-pmi2} VENV=$D/venv CONFIG=$D/small.toml PATH=$venv/bin:$PATH
[ ! -d "$venv/lib/libfabric" ] || export FI_PROVIDER_PATH=$venv/lib/libfabric  # PyPI's Intel MPI

fail() {
    echo "FAILED in $PWD: $*"
    tail -n 25 ./*.out
    exit 1
}

await() {  # seconds, what to say if in vain, command
    local deadline=$((SECONDS + $1)) complaint=$2
    shift 2
    until "$@"; do
        [ "$SECONDS" -lt "$deadline" ] || fail "$complaint"
        sleep 1
    done
}

says() { cat ./*.out 2> /dev/null | grep -E -- "$1" > /dev/null; }
expect() { says "$1" || fail "no output has '$1'"; }

# A run in the case's folder is slow until `hurry`, so that it meets its event on any machine.
begin() {
    mkdir "$D/$1"
    cd "$D/$1"
    touch slow-{0,1,2}
}
hurry() { rm -f slow-*; }
is_working() { grep -qs '"done": 0\.0*[1-9]' run.h5.checkpoints/lock-*; }
await_work() { await 120 "the run did not start" is_working; }
has_checkpoints() { [ "$(find run.h5.checkpoints -name 'batch-*.h5' 2> /dev/null | wc -l)" = 2 ]; }
await_checkpoints() { await 120 "no checkpoints were written" has_checkpoints; }

on_both_nodes() {  # log, then options for tlmpi
    local log=$1
    shift
    on head srun --mpi="$MPI" --nodes=2 --ntasks=2 \
        python -m tlmpi "$CONFIG" -o run.h5 "$@" &> "$log.out" < /dev/null
}

has_left_the_queue() {
    local queue id
    queue=$(on head squeue --noheader --array --format='%i %r %Z' | grep " $PWD\$") || return 0
    [[ $queue != *Never* ]] || fail "a job that another depends on has failed"
    # A requeued job would wait for two minutes. Start it sooner, but not in the second of its
    # requeue, when its credential would count as revoked.
    sleep 3
    for id in $(awk '/BeginTime/ {print $1}' <<< "$queue"); do
        on head scontrol update "jobid=$id" StartTime=now || true
    done
    return 1
}

drain() { await 600 "the queue did not empty" has_left_the_queue; }
ended_with() { on head scontrol show job "$1" | grep "ExitCode=$2:0" > /dev/null; }

has_straight_bits() {
    python -W ignore - "${STRAIGHT:-$D/straight.h5}" "$@" <<'END' || fail "a result differs from the straight run"
import sys
from tlmpi_analysis import load

expected, *found = (load(path) for path in sys.argv[1:])
for run in found:
    assert not run.partial
    assert (run.structure_function(4).value == expected.structure_function(4).value).all()
END
}

resumes() {
    hurry
    on_both_nodes resumed || fail "the run could not be resumed"
    grep -q "resuming from checkpoints" resumed.out || fail "no work had been saved"
    has_straight_bits run.h5
}

side_by_side() {  # cases, which are functions
    local name failed=0
    local -A process
    for name in "$@"; do
        (begin "$name"; "$name"; echo "passed: $name") &
        process[$name]=$!
    done
    for name in "$@"; do wait "${process[$name]}" || failed=1; done
    return "$failed"
}

cat > pause.py <<'END'
import os
import time

import tlmpi


class Pause(tlmpi.Observable):
    parts_are_independent = True

    def measure(self, n, origin):
        if os.path.exists(f"slow-{os.environ.get('SLURM_ARRAY_TASK_ID', 0)}"):
            time.sleep(0.4)
        return n[:, 0, 0]
END
cat > "$CONFIG" <<'END'
[model]
a = 0.5
b = 0.5
rho = 0.25
rho0 = 0.3
[run]
L = 200
P = 64
batch = 32
M = 500
tau = 4
lags = [4]
seed = 1
observables = ["pause.py:Pause"]
END
mkdir -p "$VENV/bin"
cat > "$VENV/bin/activate" <<'END'
task=${SLURM_ARRAY_TASK_ID:-0}
[ ! -e "started-$task" ] || rm -f "slow-$task"  # a job's second launch runs at full speed
touch "started-$task"
END

source "$repository/tools/slurm/cluster.sh"
trap 'stop_cluster; echo "Logs and results are in $D"' EXIT
start_cluster
on head python -m tlmpi "$CONFIG" -o straight.h5 &> straight.out || fail "tlmpi does not run"
echo "$(sinfo --version), $(sed -n 's/^ *MPI *\([^;]*\).*/\1/p' straight.out)"
for trial in "${trials[@]}"; do source "$repository/tools/slurm/$trial.sh"; done
echo "All trials passed."
