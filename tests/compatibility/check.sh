#!/usr/bin/env bash
# What was released still works. Usage: check.sh CASE SOURCE_FOLDER BUILD_FOLDER [RELEASE].
# The folders may be the release's own.
#
# Each folder here was written by the release that it is named for, and must never be edited: the log and the profile
# by released.c, and the rest by the commands in check_files.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
released=$here/${4:-0.1.0}
top=$(realpath "$2") build=$(realpath "$3")

# It is built as the README of 0.1.0 says, and with the plugin, as the changelog says for 0.3.0.
check_program() {
    local compiler flags=(-O2 -I"$top/include" -L"$build" -ltenure "-Wl,-rpath,$build")
    [[ ! -d $build/plugins ]] || flags+=("-fplugin=$build/plugins/tenure.so")
    for compiler in cc "c++ -std=c++17 -x c++"; do
        $compiler "$here/released.c" "${flags[@]}" -o released
        ./released "$released/advice.csv"
        [[ $released != */0.1.0 ]] || continue
        $compiler "$here/released_0.2.2.c" "${flags[@]}" -o added
        ./added
    done
}

# The tools read each file to its end without a complaint, and find in it what they found then.
check_files() {
    local tenure=$build/bin/tenure file
    local model=(simulate "$released/profile.csv.xz" --collector generational --interval 1M --json)
    {
        "$tenure" replay "$released/gc.log" --options policy=mortality >thresholds.txt
        "$tenure" advise "$released/profile.csv.xz" -o advice.csv
        "$tenure" "${model[@]}" --options "policy=fixed,tenuring_age=1" >simulation.json
        "$tenure" "${model[@]}" --options "policy=fixed,tenuring_age=1,advice=$released/advice.csv" >advised.json
        "$tenure" report "$released/gc.log" -o report.html
    } 2>complaints
    diff /dev/null complaints
    diff "$released/thresholds.txt" thresholds.txt
    diff "$released/advice.csv" advice.csv
    for file in simulation.json advised.json; do # a later release may add figures
        python3 -c 'import json, sys; then, now = (json.load(open(f)) for f in sys.argv[1:])
sys.exit(0 if then.items() <= now.items() else f"{then} has become {now}")' "$released/$file" $file
    done
    sed -n 's/^<tr><td>\([^<]*\)<.td><td class=n>\([^<]*\)<.*/\1: \2/p' report.html >figures.txt
    if grep -vxFf figures.txt "$released/figures.txt"; then
        echo "the report lacks the figures above" >&2
        exit 1
    fi
}

# A real heap allocates all that the profile stands for, to within the rounding of sizes, and follows the advice.
check_play() {
    "$build/bin/tenure" simulate "$released/profile.csv.xz" --json \
        --options "pretenure=off,advice=$released/advice.csv" >played.json
    python3 -c 'import json, sys; then, now = (json.load(open(f)) for f in sys.argv[1:])
whole = then["rows"] == now["rows"] and abs(now["allocated"] / then["allocated"] - 1) < 0.02
sys.exit(0 if whole and now["pretenured"] > 0 else f"{then} was played as {now}")' "$released/simulation.json" played.json
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"check_$1"
