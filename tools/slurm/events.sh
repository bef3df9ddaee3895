# The rows of the table of events in docs/clusters.md in which SLURM or a launcher has a part.

start_srun() {  # options for srun
    # A script's background processes would ignore SIGINT.
    on head env --default-signal bash -c 'echo $$ > srun.pid; exec srun "$@"' - "$@" \
        --mpi="$MPI" --nodes=2 --ntasks=2 \
        python -m tlmpi "$CONFIG" -o run.h5 "${options[@]}" &> first.out < /dev/null &
    srun=$!
    await_work
}

signal_srun() { on head kill "-$1" "$(cat srun.pid)"; }

exits_with() {
    local status=0
    wait "$srun" || status=$?
    [[ $status = $1 ]] || fail "srun exited with $status"
}

start_template() {  # template, then options for sbatch
    id=$(on head sbatch --parsable --nodes=2 --ntasks=2 --cpus-per-task=1 "${@:2}" \
        "$repository/jobs/$1.sh" "${options[@]}")
    await_work
}

cancelled() {  # and not requeued
    start_template requeue
    on head scancel "$id"
    drain
    expect "^Stopped by SIGTERM"
    ! says "^note: scancel" || fail "a template got the note for a wrapper"
    resumes
}

cancel_script() {  # nodes, then a command that runs "$@". No checkpoint falls due before scancel.
    printf '#!/bin/bash\ntrap : TERM\n%s\n' "$2" > job.sh
    id=$(on head sbatch --parsable --nodes="$1" --ntasks=2 job.sh \
        python -m tlmpi "$CONFIG" -o run.h5 --checkpoint-every 1h)
    await_work
    on head scancel "$id"
    drain
}

wrapper_without_exec() {
    cancel_script 2 "srun --mpi=$MPI bash -c '\"\$@\"; exit' - \"\$@\""
    expect "^note: scancel may lose"
    ! has_checkpoints || fail "the note is untrue"
}

wrapper_with_exec() {
    cancel_script 2 "srun --mpi=$MPI bash -c 'exec \"\$@\"' - \"\$@\""
    ! says "^note: scancel" || fail "there is a needless note"
    resumes
}

batch_script_with_exec() {
    cancel_script 1 'exec "$@"'
    ! says "^note: scancel" || fail "there is a needless note"
    resumes
}

one_task_twice() {
    hurry
    on head srun --mpi="$MPI" --ntasks=1 bash -c '"$@" -o 1.h5 && "$@" -o 2.h5' - \
        python -m tlmpi "$CONFIG" &> first.out < /dev/null || fail "a command failed"
    has_straight_bits 1.h5 2.h5
}

subprocess_of_a_rank() {
    hurry
    cat > parent.py <<'END'
import os, subprocess, sys
import tlmpi

tlmpi.simulate(sys.argv[1], "run.h5")
own = f"{os.environ['SLURM_PROCID']}.h5"
subprocess.run([sys.executable, "-m", "tlmpi", sys.argv[1], "-o", own], check=True)
END
    on head srun --mpi="$MPI" --nodes=2 --ntasks=2 python parent.py "$CONFIG" \
        &> first.out < /dev/null || fail "the script failed"
    expect "so it runs alone"
    has_straight_bits run.h5 0.h5 1.h5
}

warned() {
    start_template one-node
    on head scancel --signal=USR1 "$id"
    drain
    ended_with "$id" 75 || fail "job $id did not exit with 75"
    resumes
}

ctrl_c() {
    start_srun --disable-status
    signal_srun INT
    exits_with 75
    resumes
}

srun_terminated() {
    options=(--checkpoint-every 2s)
    start_srun
    await_checkpoints
    signal_srun TERM
    exits_with 137
    resumes
}

slow_exit() {  # KillOnBadExit has srun signal the rank that has not yet exited with 75
    cat > sitecustomize.py <<'END'
import ctypes, os

if os.environ.get("SLURM_PROCID") == "1":
    libc = ctypes.CDLL(None)
    libc.__cxa_atexit(libc.sleep, ctypes.c_void_p(3), None)  # after Python and MPI have ended
END
    PYTHONPATH=$PWD${PYTHONPATH:+:$PYTHONPATH} start_srun
    signal_srun USR1
    exits_with 75
}

rank_killed() {  # as by the kernel, for want of memory. The job must not hang.
    options=(--checkpoint-every 2s)
    start_template requeue
    await_checkpoints
    on node2 kill -KILL "$(on node2 scontrol listpids "$id" | awk '$5 == 1 {print $1}')"
    drain
    resumes
}

limit_extended() {
    start_template one-node --time=1 --signal=USR1@1
    on head scontrol update "jobid=$id" TimeLimit=20
    sleep 65
    hurry
    drain
    ended_with "$id" 0 || fail "the job stopped at its first limit"
    has_straight_bits run.h5
}

wrong_launcher() {
    ! MPI=none on_both_nodes first || fail "two processes ran, each as rank 0"
    [ ! -e run.h5.checkpoints ] || fail "work was begun"
}

prompt_of_a_step() {
    hurry
    echo "python -m tlmpi $CONFIG -o run.h5; exit" |
        on head timeout 120 script -qec "srun --mpi=$MPI --ntasks=4 --pty bash --norc" typed.out \
            > /dev/null || fail "a run at the prompt of srun --pty failed"
    has_straight_bits run.h5
}

terminal_closed() {  # on mpirun. No checkpoint falls due, so only the hangup can save the work.
    on node1 env --default-signal OMPI_ALLOW_RUN_AS_ROOT{,_CONFIRM}=1 \
        bash -c 'echo $$ > terminal.pid; exec script -qec "$0" first.out < <(sleep 600)' \
        "mpirun -n 2 python -m tlmpi $CONFIG -o run.h5 --checkpoint-every 1h" &> /dev/null &
    await_work
    on node1 kill -KILL "$(cat terminal.pid)"
    await_checkpoints
    sleep 5
    resumes
}

options=()
side_by_side cancelled warned ctrl_c srun_terminated slow_exit rank_killed limit_extended \
    wrong_launcher prompt_of_a_step terminal_closed
side_by_side wrapper_without_exec wrapper_with_exec batch_script_with_exec one_task_twice \
    subprocess_of_a_rank
