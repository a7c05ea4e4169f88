#!/usr/bin/env bash
# Usage: bench/protection.sh [running|compiling]
#
# Measures what Tenure's compiler plugins cost at -O2, and prints a Markdown table. `running` counts instructions under
# Callgrind: for each turn of some small loops, for interpreters and for whole workloads. `compiling` takes the user
# CPU time of compiling those workloads, as the sum of each file's median of five. The default is both.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../scripts/lib.sh"
answer_help_and_version "$@"
[[ $# == 0 || $* == running || $* == compiling ]] || usage_error "expected running, compiling or no argument"

install_packages "${CLANG_PACKAGES[@]}" valgrind
build_release tenure_shared tenure_other_plugins
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$TENURE_ROOT/bench"
builds=(gcc gcc-protected clang clang-protected)
library=("$TENURE_BUILD/libtenure.so" "-Wl,-rpath,$TENURE_BUILD" -pthread -lm)
scheme=$TENURE_ROOT/examples/scheme
mapfile -t scheme_sources < <(find "$scheme" -name '*.c' ! -name on_boehm.c ! -name lisp_main.c | sort)
bench_sources=(main.c managers/tenure.c {commands,harness,sweep,workloads}/*.c ../base/options/number.c)

# Leaves the command that compiles for that build in `compile`.
choose() {
    compile=("${1%-protected}" -O2 -D_GNU_SOURCE -DNDEBUG -DMANAGER_TENURE -DWITH_COMMANDS -DBENCH_VERSION='""'
        -I"$TENURE_ROOT"{/bench,,/include} "-DSCHEME_FOLDER=\"$scheme\"" -DSCHEME_VERSION='""')
    [[ $1 == *-protected ]] && compile+=("-fplugin=$TENURE_BUILD/plugins/tenure.so") || compile+=(-DTN_UNPROTECTED)
}

# millions [CALLGRIND_OPTION...] PROGRAM [ARGUMENT...]: of instructions. The loops make a million turns.
millions() {
    rm -f "$scratch"/counts.*
    valgrind --tool=callgrind --quiet --callgrind-out-file="$scratch/counts.%p" "$@" >/dev/null || die "failed: $*"
    awk '/^totals:/ { sum += $2 } END { printf "%.2f\n", sum / 1e6 }' "$scratch"/counts.*
}

# medians ROUNDS MEASURE: runs MEASURE with each build in turn, and prints a cell for each.
medians() {
    local round name
    rm -f "$scratch"/figures-*
    for ((round = 0; round < $1; round++)); do
        for name in "${builds[@]}"; do
            choose "$name"
            "$2" "$name" >>"$scratch/figures-$name"
        done
    done
    for name in "${builds[@]}"; do
        printf ' %s |' "$(sort -n "$scratch/figures-$name" | sed -n "$(($1 / 2 + 1))p")"
    done
    echo
}

# row TITLE ROUNDS MEASURE
row() {
    printf '| %s |' "$1"
    medians "$2" "$3"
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

time_compiling() {
    local TIMEFORMAT=%3U
    { time (cd "$scratch" && "${compile[@]}" -c "${standard[@]}" "$file" 2>&3); } 3>&2 2>&1
}

build_programs() {
    local name
    for name in "${builds[@]}"; do
        say "Compiling with $name"
        choose "$name"
        "${compile[@]}" loops/loops.c -o "$scratch/loops-$name"
        "${compile[@]}" loops/interpreter.c -o "$scratch/switch-$name"
        "${compile[@]}" -DTHREADED loops/interpreter.c -o "$scratch/threaded-$name"
        "${compile[@]}" -std=c++17 loops/containers.cpp -lstdc++ -lm -o "$scratch/containers-$name"
        "${compile[@]}" "${scheme_sources[@]}" "${library[@]}" -o "$scratch/scheme-$name"
        "${compile[@]}" "${bench_sources[@]}" "${library[@]}" -ljansson -o "$scratch/bench-$name"
    done
}

running_rows() {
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
}

# compiling_row TITLE FILE...: the builds take turns at each file, so a busy spell slows them alike.
compiling_row() {
    local file standard
    printf '| Compiling %s, in seconds |' "$1"
    for file in "${@:2}"; do
        [[ $file == *.cpp ]] && standard=(-std=c++17) || standard=()
        medians 5 time_compiling
    done | awk -F'|' '{ for (i = 1; i < NF; i++) sum[i] += $i }
                      END { for (i = 1; i in sum; i++) printf " %.2f |", sum[i]; print "" }'
}

compiling_rows() {
    compiling_row "the workloads" "$PWD"/workloads/*.c
    compiling_row "the Scheme" "${scheme_sources[@]}"
    compiling_row "the C++ containers" "$PWD/loops/containers.cpp"
}

[[ $* == compiling ]] || build_programs
printf '| | GCC | Protected | Clang | Protected |\n| --- | ---: | ---: | ---: | ---: |\n'
[[ $* == compiling ]] || running_rows
[[ $* == running ]] || compiling_rows
