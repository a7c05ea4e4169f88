#!/usr/bin/env bash
# Usage: bench/protection.sh
#
# Counts what Tenure's compiler plugins cost, in instructions under Callgrind at -O2: for each turn of some small
# loops, for interpreters, for whole workloads, and for compiling one, which it also times. Prints a Markdown table.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../scripts/lib.sh"
answer_help_and_version "$@"
(($# == 0)) || usage_error "expected no arguments"

install_packages "${CLANG_PACKAGES[@]}" valgrind
build_release tenure_shared tenure_other_plugins
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$TENURE_ROOT/bench"
builds=(gcc gcc-protected clang clang-protected)
library=("$TENURE_BUILD/libtenure.so" "-Wl,-rpath,$TENURE_BUILD" -pthread -lm)
scheme=$TENURE_ROOT/examples/scheme
mapfile -t scheme_sources < <(find "$scheme" -name '*.c' ! -name on_boehm.c ! -name lisp_main.c | sort)

# Leaves the command that compiles for that build in `compile`.
choose() {
    compile=("${1%-protected}" -O2 -D_GNU_SOURCE -DNDEBUG -DMANAGER_TENURE -DBENCH_VERSION='""' -I. -I.. -I../include)
    [[ $1 == *-protected ]] && compile+=("-fplugin=$TENURE_BUILD/plugins/tenure.so") || compile+=(-DTN_UNPROTECTED)
}

# millions [CALLGRIND_OPTION...] PROGRAM [ARGUMENT...]: of instructions. The loops make a million turns.
millions() {
    rm -f "$scratch"/counts.*
    valgrind --tool=callgrind --quiet --callgrind-out-file="$scratch/counts.%p" "$@" >/dev/null || die "failed: $*"
    awk '/^totals:/ { sum += $2 } END { printf "%.2f\n", sum / 1e6 }' "$scratch"/counts.*
}

# row TITLE ROUNDS MEASURE: runs MEASURE with each build in turn, and prints the medians.
row() {
    local round name
    rm -f "$scratch"/figures-*
    for ((round = 0; round < $2; round++)); do
        for name in "${builds[@]}"; do
            choose "$name"
            "$3" "$name" >>"$scratch/figures-$name"
        done
    done
    printf '| %s |' "$1"
    for name in "${builds[@]}"; do
        printf ' %s |' "$(sort -n "$scratch/figures-$name" | sed -n "$(($2 / 2 + 1))p")"
    done
    echo
}

count_loop() {
    millions --toggle-collect="$loop*" "$scratch/loops-$1"
}

count_interpreter() {
    millions '--toggle-collect=interpret*' "$scratch/$dispatch-$1"
}

count_containers() {
    millions --toggle-collect=main "$scratch/containers-$1"
}

# One round of each program allocates too little for the collector's timing to show.
count_scheme() {
    TENURE_OPTIONS=min_heap=1G millions --toggle-collect=main "$scratch/scheme-$1" "$scheme/benchmarks/$program.scm" 0
}

# The heap is large enough that no cycle runs, so the collector's work does not dilute the cost.
count_workload() {
    TENURE_OPTIONS=min_heap=1G millions "$scratch/bench-$1" "$workload" --threads 1 --scale 0.01 --live 0.01 --heap 1G
}

count_compiling() {
    millions --trace-children=yes "${compile[@]}" -c workloads/serve.c -o "$scratch/serve.o"
}

time_compiling() {
    local TIMEFORMAT='%3U %3S'
    { time "${compile[@]}" -c workloads/serve.c -o "$scratch/serve.o"; } 2>&1 | awk '{ print ($1 + $2) * 1000 }'
}

for name in "${builds[@]}"; do
    say "Compiling with $name"
    choose "$name"
    "${compile[@]}" loops/loops.c -o "$scratch/loops-$name"
    "${compile[@]}" loops/interpreter.c -o "$scratch/switch-$name"
    "${compile[@]}" -DTHREADED loops/interpreter.c -o "$scratch/threaded-$name"
    "${compile[@]}" -std=c++17 loops/containers.cpp -lstdc++ -lm -o "$scratch/containers-$name"
    "${compile[@]}" "-DSCHEME_FOLDER=\"$scheme\"" -DSCHEME_VERSION='""' "${scheme_sources[@]}" "${library[@]}" \
        -o "$scratch/scheme-$name"
    "${compile[@]}" main.c managers/tenure.c {commands,harness,sweep,workloads}/*.c ../base/options/number.c \
        "${library[@]}" -ljansson -o "$scratch/bench-$name"
done

printf '| | GCC | Protected | Clang | Protected |\n| --- | ---: | ---: | ---: | ---: |\n'
for loop in read_array read_field write_page multiply read_view between_calls; do
    row "$loop, each turn" 1 count_loop
done
for dispatch in switch threaded; do
    row "A $dispatch interpreter, in millions" 1 count_interpreter
done
row "C++ containers, in millions" 1 count_containers
for program in deriv nqueens; do
    row "The Scheme on $program, in millions" 1 count_scheme
done
# These read the clock and have other threads, so their counts vary.
for workload in serve splay lru persistent; do
    row "$workload, in millions" 3 count_workload
done
row "Compiling workloads/serve.c, in millions" 1 count_compiling
row "The same, in milliseconds of CPU" 11 time_compiling
