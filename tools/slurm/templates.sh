# Every template in jobs/ goes through a real time limit, and then a requeue or a resubmission.

submit() {  # template, then more options for sbatch
    on head sbatch --parsable --time=1 --signal=USR1@1 --ntasks=2 --cpus-per-task=1 "${@:2}" \
        "$repository/jobs/$1.sh"
}


went_through_a_limit() {  # results
    drain
    expect "^Stopped by"
    expect "resuming from checkpoints"
    has_straight_bits "$@"
}

resubmitted() {
    local id
    id=$(submit "$@")
    drain
    ended_with "$id" 75 || fail "job $id did not exit with 75"
    submit "$@" --time=20 --ntasks=3 > /dev/null
    went_through_a_limit run.h5
}

one_node() { resubmitted one-node; }
many_ranks() { resubmitted 512-ranks --nodes=2; }

requeue() {
    submit requeue --nodes=2 > /dev/null
    went_through_a_limit run.h5
}

parameter_array() {
    on head env SLURM_ARRAY_TASK_ID=none python -m tlmpi "$CONFIG" --scan rho0=0.3 -o straight/ \
        > /dev/null
    submit parameter-array --array=0-1 --ntasks=1 > /dev/null
    STRAIGHT=straight/rho0=0.3.h5 went_through_a_limit scan/rho0=0.3.h5
    [ -s scan/rho0=0.2.h5 ] || fail "the array is incomplete"
}

seed_array() {
    local id
    id=$(submit seed-array --array=1-2 --ntasks=1)
    on head sbatch --dependency="afterok:$id" "$repository/jobs/merge-and-report.sh" > /dev/null
    went_through_a_limit seed-1.h5
    expect "P = 128 from 2 seed"
    [ -s report/index.html ] || fail "there is no report of the merged seeds"
}

side_by_side one_node many_ranks requeue parameter_array seed_array
