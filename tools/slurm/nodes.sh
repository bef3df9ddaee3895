# What only more than one node can show: locks, the folder, memory, and the death of a node.

alone_on() {  # node, log, then options for tlmpi
    on "$1" python -m tlmpi "$CONFIG" -o run.h5 "${@:3}" &> "$2.out" < /dev/null
}

is_requeued() { [[ $(on head squeue --noheader --jobs="$1" --format=%T) = PENDING ]]; }

lock() {
    on_both_nodes first --checkpoint-every 2s &
    local first=$!
    await_checkpoints
    ! alone_on node2 second || fail "a second job was let in"
    expect "another job \(process [0-9]+ on node1, SLURM job"
    on head python -m tlmpi status run.h5 &> status.out
    expect "running \(process [0-9]+ on node1"

    mkdir copy
    cp -a run.h5.checkpoints copy/ || true  # a draft may vanish meanwhile
    (cd copy && resumes)

    hurry
    wait "$first" || fail "the first job was disturbed"
    has_straight_bits run.h5
}

unshared_folder() {
    ! on_both_nodes local -o /run/tmp/run.h5 || fail "a folder that node2 lacks was accepted"
    expect "rank 1, on node2, cannot write to the folder"
}

memory() {
    large() {  # log, nodes
        on head srun --mpi="$MPI" --ntasks=2 --nodelist="$2" python -m tlmpi example1 -o run.h5 \
            --set L=300000 --set P=512 --set batch=256 --set M=1 --set 'lags=[1]' \
            --set resolution=1000 &> "$1.out" < /dev/null
    }
    give_memory node1 1000
    give_memory node2 10
    ! large small-node node1,node2 || fail "only rank 0's node was checked"
    [ "$(grep -c "does not fit in memory" small-node.out)" = 1 ] || fail "not one message"
    local room  # for one and a half ranks
    room=$(sed -nE 's/.* ([0-9]+)[.0-9]* MB more than the 1 rank.*/\1 * 3 \/ 2/p' small-node.out)
    give_memory node1 $((room))
    give_memory node2 $((room))
    ! large one-node node1 || fail "two ranks were let into the room for one"
    grep -q "does not fit in memory" one-node.out || fail "the refusal has another cause"
    large two-nodes node1,node2 || fail "ranks on other nodes were counted"
    give_memory node1 20000
    give_memory node2 20000
}

death_of() {  # node. SLURM requeues the job, which goes on with the node that is left.
    local id
    id=$(on head sbatch --parsable --nodes=1-2 --ntasks=2 --cpus-per-task=1 --time=20 \
        "$repository/jobs/requeue.sh" --checkpoint-every 2s)
    await_checkpoints
    crash "$1"
    await 300 "the job was not requeued" is_requeued "$id"
    drain
    expect "resuming from checkpoints"
    has_straight_bits run.h5
    boot "$1"
    await 120 "$1 did not come back" nodes_are_idle
    echo "passed: death_of $1"
}

side_by_side lock unshared_folder
side_by_side memory
for node in node1 node2; do
    begin "death_of_$node"
    death_of "$node"
done
