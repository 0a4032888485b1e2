# What all routes of scripts/setup share. Each sets `prefix`, its folder, and `python`.
#
# A finished stage leaves a stamp, so a second call resumes where the first one stopped.

say() { printf 'firedrake_ma: %s\n' "$*" >&2; }

# Makes the folder `prefix`, and waits until no other set-up works in it.
open_prefix() {
    mkdir -p "$prefix/stamps"
    log=$prefix/setup.log
    if command -v flock >/dev/null; then
        exec 9>"$prefix/lock"
        flock -n 9 || { say "waiting for another set-up of $prefix"; flock 9; }
    fi
}

# try_stage FUNCTION DESCRIPTION: run FUNCTION unless it has a stamp, with its output in the log.
# `status` is then its exit status.
try_stage() {
    status=0
    [ -e "$prefix/stamps/$1" ] && return
    local began=$SECONDS
    say "$2 ..."
    printf '\n==== %s (%s)\n' "$1" "$(date)" >>"$log"
    # `set -e` is ignored inside a tested command, so the status is read afterwards.
    set +e
    (set -e; "$1") >>"$log" 2>&1 </dev/null
    status=$?
    set -e
    if [ $status -eq 0 ]; then
        touch "$prefix/stamps/$1"
        say "    $1: done in $((SECONDS - began)) s"
    fi
}

# As try_stage, but a failure ends the set-up.
stage() {
    try_stage "$@"
    [ $status -eq 0 ] || give_up "$1"
}

give_up() {
    tail -n 15 "$log" >&2
    say "stage '$1' failed. The log is $log; the same command resumes from here."
    exit 1
}

# side_by_side FUNCTION DESCRIPTION...: these stages at once, each with a log of its own.
side_by_side() {
    local job failed=0
    # Ctrl-C does not reach a job in the background, so each is a group that can be ended whole.
    trap 'for job in $(jobs -p); do kill -- "-$job"; done 2>/dev/null' EXIT
    local started=()
    set -m
    while [ $# -gt 0 ]; do
        log=$prefix/$1.log stage "$1" "$2" &
        started+=($!)
        shift 2
    done
    set +m
    for job in "${started[@]}"; do
        wait "$job" || failed=1
    done
    trap - EXIT
    [ $failed -eq 0 ] || exit 1
}

pinned_pip() { "$python" -m pip "$1" -c "$scripts/pins.txt" "${@:2}"; }

# Prints the packages that setup.cfg asks for, with those of its `dev` extra, one to a line.
requirements() {
    "$python" - "$scripts/../setup.cfg" <<'PYTHON'
import configparser, sys
config = configparser.ConfigParser()
config.read(sys.argv[1])
print(config["options"]["install_requires"], config["options.extras_require"]["dev"])
PYTHON
}

project_packages() { pinned_pip install -r <(requirements); }

# The checkout may ask for other packages than the last one did, so this stage always runs.
finish() {
    rm -f "$prefix/stamps/project_packages"
    stage project_packages "$1"
}
