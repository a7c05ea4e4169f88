#!/usr/bin/env bash
# The command line of tenure-stress, and that it fails when what it was asked for does not happen.
set -euo pipefail
program=$1

# expect STATUS TEXT ARGUMENT...
expect() {
    local output status=0
    output=$("$program" "${@:3}" 2>&1) || status=$?
    [[ $status == "$1" && $output == *"$2"* ]] && return
    printf '%s: expected status %s and "%s", got status %s and:\n%s\n' "${*:3}" "$1" "$2" "$status" "$output" >&2
    exit 1
}

expect 0 Examples: --help
expect 0 "tenure-stress " --version
expect 2 "--threads takes a whole number from 1 to 256, not '0'" --threads 0
expect 2 "not '-1'" --seed -1
expect 2 "not 'nan'" --seconds nan
expect 2 "at least 8M" --heap 4M
expect 2 "no fault named 'cpy'" --faults yield,cpy
expect 2 "no counter or group named 'cycles.yung'" --require cycles.yung
expect 2 polcy --options polcy=fixed
expect 2 "with --heap" --options max_heap=1G
expect 2 "unexpected argument 'extra'" extra
expect 0 "not met: cycle=out_of_memory with hold=local,interior," --seconds 0 --threads 1
expect 1 "fault.copy was required but never happened" --seconds 0 --overtime 0 --threads 1 --require fault.copy
