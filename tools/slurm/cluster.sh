# A cluster on one machine, for tools/try_slurm.sh: a head and two nodes under a real SLURM.
#
# Each host has its own name, addresses, process ids, boot id, control groups, /run and /dev/shm, and
# sees the machine's disks as a shared file system. The hosts' network has no link to any other. A
# host is its first process: when that is killed, so is everything on it.
# Needs $D, an empty folder.

declare -A first_process address=([head]=10.77.0.1 [node1]=10.77.0.11 [node2]=10.77.0.12)
export SLURM_CONF=$D/slurm.conf
# SLURM's default, proctrack/cgroup, decides which processes hear a signal. It needs the freezer of
# cgroup v1, of which each host sees only a branch.
freezer=$D/freezer/tlmpi-$$

on() {  # host, command
    local host=$1
    shift
    nsenter --target="${first_process[$host]}" --net --uts --pid --mount --ipc --wd="$PWD" \
        env TMPDIR=/run/tmp "$@"
}

boot() {
    local host=$1 parent
    # The first process must collect the orphans, as bash does while it waits.
    unshare --net --uts --pid --ipc --mount-proc --kill-child \
        bash -c "touch $D/$host.up; while :; do sleep 1000; done" &> "$D/$host.log" &
    parent=$!
    disown
    await 30 "$host did not start" test -e "$D/$host.up"
    rm "$D/$host.up"
    first_process[$host]=$(pgrep --parent "$parent")
    cat /proc/sys/kernel/random/uuid > "$D/$host.boot_id"
    cat /proc/meminfo > "$D/$host.meminfo"
    on "$host" bash -e <<END
hostname $host
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /dev/shm
mkdir /run/{munge,tmp,spool,sys}
mount --bind $D/hosts /etc/hosts
mount --bind $D/nsswitch.conf /etc/nsswitch.conf
mount --bind $D/$host.boot_id /proc/sys/kernel/random/boot_id
mount --bind $D/$host.meminfo /proc/meminfo
ip link set lo up
END
    if [ "$host" = head ]; then
        on head ip link add eth0 type bridge
    else
        nsenter --target="${first_process[head]}" --net \
            ip link add "$host" up master eth0 type veth peer name eth0 netns "${first_process[$host]}"
    fi
    on "$host" bash -e <<END
mount -t sysfs sysfs /run/sys  # UCX and libfabric look for the network devices in /sys
mount --bind {/run,}/sys/class/net
mount --bind {/run,}/sys/devices/virtual/net
ip link set eth0 address 02:00:00:00:00:$(printf %02d "${address[$host]##*.}") up
ip address add ${address[$host]}/24 dev eth0
munged --force --key-file=$D/munge.key --log-file=/run/munged.log --seed-file=/run/seed
END
    if [ "$host" = head ]; then
        on head slurmctld -c
        return
    fi
    mkdir -p "$freezer/$host"
    on "$host" bash -e <<END
echo 0 > $freezer/$host/cgroup.procs
mount -t tmpfs tmpfs /sys/fs/cgroup
mkdir /sys/fs/cgroup/freezer
unshare --cgroup bash -ec 'mount -t cgroup -o freezer cgroup /sys/fs/cgroup/freezer; slurmd'
END
}

crash() {  # host. Its cable goes first, as a dead node closes no connections.
    [ "$1" = head ] || on head ip link delete "$1"
    kill -KILL "${first_process[$1]}"
    unset "first_process[$1]"
}

give_memory() {  # host, megabytes that it says are available
    sed -E "s/^(MemAvailable: *)[0-9]+/\1$(($2 * 1000000 / 1024))/" /proc/meminfo > "$D/$1.meminfo"
}

nodes_are_idle() { [ "$(on head sinfo --noheader --states=idle --responding --format=%D)" = 2 ]; }

start_cluster() {
    mkdir "$D/state" "$D/freezer"
    mount -t cgroup -o freezer cgroup "$D/freezer"
    echo CgroupPlugin=cgroup/v1 > "$D/cgroup.conf"
    mungekey -c -k "$D/munge.key"
    printf 'passwd: files\ngroup: files\nhosts: files\n' > "$D/nsswitch.conf"
    echo "127.0.0.1 localhost" > "$D/hosts"
    for host in head node1 node2; do echo "${address[$host]} $host" >> "$D/hosts"; done
    cat > "$SLURM_CONF" <<END
ClusterName=trial
SlurmctldHost=head
SlurmUser=root
StateSaveLocation=$D/state
SlurmdSpoolDir=/run/spool
TmpFS=/run/tmp
SlurmctldLogFile=$D/slurmctld.log
SlurmdLogFile=$D/slurmd-%n.log
ProctrackType=proctrack/cgroup
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=none
MailProg=/bin/true
KillOnBadExit=1
SlurmdTimeout=30
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=node[1-2] CPUs=16 RealMemory=64000 State=UNKNOWN
PartitionName=trial Nodes=ALL Default=YES MaxTime=INFINITE State=UP
END
    for host in head node1 node2; do boot "$host"; done
    await 60 "the nodes did not come up" nodes_are_idle
}

remove_control_groups() { [ ! -d "$freezer" ] || find "$freezer" -type d -delete 2> /dev/null; }

stop_cluster() {
    [ "${#first_process[@]}" = 0 ] || kill -KILL "${first_process[@]}"
    await 30 "the control groups in $freezer are still in use" remove_control_groups
    umount "$D/freezer"
}
