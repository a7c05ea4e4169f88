#!/usr/bin/env bash
# plant_bugs.py refuses an entry that does not apply, and says why.
set -euo pipefail
program=$1

# refuses CAUSE FILE OLD [ARGUMENT...]
refuses() {
    local output status=0
    output=$(printf '[area.bug]\nfile = "%s"\nold = "%s"\nnew = "tn_heap"\ntests = []\n' "$2" "$3" |
        "$program" --list --catalogue /dev/stdin "${@:4}" 2>&1) || status=$?
    [[ $status == 2 && $output == *"$1"* ]] || { echo "expected '$1', got status $status and: $output" >&2 && exit 1; }
}

refuses "there is no file gone.c" gone.c anything
refuses "occurs 0 times" include/tenure.h "no such text"
refuses "must occur once" include/tenure.h tn_thread
refuses "no bug matches 'other.*'" include/tenure.h "#define TN_AGES" 'other.*'
refuses "line 3" include/tenure.h 'an unescaped " mark'
