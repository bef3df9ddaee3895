#!/bin/bash
# Runs every template in jobs/ under a real SLURM on this machine, through a time limit and a
# requeue, and compares each result with a straight run. Usage, as root, with Debian's slurm-wlm,
# munge and iproute2 installed:
#     tools/try_slurm.sh VENV [pmi2|pmix]
# srun listens on all addresses, so everything runs in a network namespace with loopback alone.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
venv=$(cd "${1:?name the virtual environment that has tlmpi}" && pwd)
D=$(mktemp -d)
namespace=tlmpi-slurm-$$
export SLURM_CONF=$D/slurm.conf MPI=${2:-pmi2} VENV=$D/venv CONFIG=$D/small.toml
inside() { nsenter --net="/run/netns/$namespace" "$@"; }
fail() { echo "FAILED: $*"; tail -n 20 "$D"/*/slurm-*.out; exit 1; }

clean_up() {
    inside scancel --partition=debug || true
    sleep 2
    for file in "$D"/{slurmd,slurmctld,munged}.pid; do
        [ -s "$file" ] && kill "$(cat "$file")"
    done
    ip netns delete "$namespace"
    echo "Logs and results are in $D"
}
trap clean_up EXIT

ip netns add "$namespace"
ip -n "$namespace" link set lo up
ip -n "$namespace" addr add 127.0.0.2/8 dev lo
chmod 755 "$D"
mkdir -p "$D"/{state,spool,venv/bin}
cat > "$SLURM_CONF" <<END
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$D/munge.sock
StateSaveLocation=$D/state
SlurmdSpoolDir=$D/spool
SlurmctldPidFile=$D/slurmctld.pid
SlurmdPidFile=$D/slurmd.pid
SlurmctldLogFile=$D/slurmctld.log
SlurmdLogFile=$D/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=none
MailProg=/bin/true
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000 State=UNKNOWN
PartitionName=debug Nodes=localhost Default=YES MaxTime=INFINITE State=UP
END
mungekey -c -k "$D/munge.key"
inside munged --key-file="$D/munge.key" --socket="$D/munge.sock" --pid-file="$D/munged.pid" \
    --log-file="$D/munged.log" --seed-file="$D/seed"
inside slurmctld -c
inside slurmd -N localhost

# SLURM's shortest limit is a minute. Each job idles for most of its first one, so that a run of
# some seconds meets a real limit.
cat > "$VENV/bin/activate" <<END
export PATH="$venv/bin:\$PATH"
mark=started-\${SLURM_ARRAY_TASK_ID:-0}
if [ "\$SLURM_JOB_NAME" = tlmpi ] && [ ! -e "\$mark" ]; then touch "\$mark"; sleep 50; fi
END
cat > "$CONFIG" <<END
[model]
a = 0.5
b = 0.5
rho = 0.25
rho0 = 0.3
[run]
L = 12000
P = 1024
M = 4
tau = 4000
lags = [1000, 8000]
seed = 1
END

submit() {  # template, then more options for sbatch
    local name=$1
    shift
    mkdir -p "$D/$name"
    inside sbatch --parsable --chdir="$D/$name" --time=1 --signal=USR1@1 --ntasks=2 \
        --cpus-per-task=1 "$@" "$repository/jobs/$name.sh"
}

drain() {
    for _ in $(seq 600); do
        queue=$(inside squeue --noheader --array --format='%i %r')
        [ -z "$queue" ] && return
        [[ $queue != *Never* ]] || fail "a job that another depends on has failed"
        # A requeued job would wait for two minutes. Start it sooner, but not in the second of its
        # requeue, when its credential would count as revoked.
        sleep 3
        for id in $(awk '/BeginTime/ {print $1}' <<< "$queue"); do
            inside scontrol update "jobid=$id" StartTime=now || true
        done
    done
    fail "the queue did not empty"
}

submit one-node
submit 512-ranks
submit requeue
submit parameter-array --array=0-1 --ntasks=1
seeds=$(submit seed-array --array=1-2 --ntasks=1)
inside sbatch --dependency="afterok:$seeds" --chdir="$D/seed-array" "$repository/jobs/merge-and-report.sh"
drain
for name in one-node 512-ranks; do
    [ ! -e "$D/$name/run.h5" ] || fail "$name did not meet its time limit"
    submit "$name" --time=20 --ntasks=3
done
drain

for name in one-node 512-ranks requeue parameter-array seed-array; do
    grep -q "^Stopped by" "$D/$name"/slurm-*.out || fail "$name never stopped cleanly"
    grep -q "resuming from checkpoints" "$D/$name"/slurm-*.out || fail "$name never resumed"
done
[ -s "$D/seed-array/report/index.html" ] || fail "there is no report of the merged seeds"
[ -s "$D/parameter-array/rho0-0.2.h5" ] || fail "the parameter array is incomplete"

cd "$D"
"$venv/bin/python" -m tlmpi "$CONFIG" -o straight.h5 > straight.log
"$venv/bin/python" - {one-node,512-ranks,requeue}/run.h5 parameter-array/rho0-0.3.h5 \
    seed-array/seed-1.h5 <<'END' || fail "a result differs from the straight run"
import sys
from tlmpi_analysis import load

expected = load("straight.h5").structure_function(8000).value
assert all((load(path).structure_function(8000).value == expected).all() for path in sys.argv[1:])
assert load("seed-array/merged.h5").P == 2048
END
echo "All templates passed."
