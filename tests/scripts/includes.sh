#!/usr/bin/env bash
# Shows that the check of includes can fail. Usage: includes.sh CHECKER
set -euo pipefail
checker=$1
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT

# expect STATUS FOLDER INCLUDED
expect() {
    local status=0
    mkdir "$tree/$2"
    echo "#include $3" >"$tree/$2/file.c"
    "$checker" "$tree" || status=$?
    rm -r "${tree:?}/$2"
    ((status == $1)) || { echo "$2 including $3 gave status $status" && exit 1; }
}

expect 0 heap '"base/meta.h"'
expect 0 examples '<sys/types.h>'
expect 1 base '"heap/region.h"'
expect 1 base '"../heap/region.h"'
expect 1 marking '"evacuation/copy.h"'
expect 1 evacuation '<marking/satb.h>'
expect 1 bench '"base/meta.h"'
expect 1 elsewhere '<stdio.h>'

mkdir "$tree/heap"
echo '#include "heap/second.h"' >"$tree/heap/first.c"
"$checker" "$tree"
echo '#include "heap/first.h"' >"$tree/heap/second.c"
! "$checker" "$tree" || { echo "a circle within a folder passed" && exit 1; }
