#!/usr/bin/env bash
# Usage: bench/protection.sh
#
# Counts what Tenure's compiler plugins cost, in instructions under Callgrind at -O2: for each turn of some small
# loops, for interpreters, for whole workloads, and for compiling one. Prints a Markdown table.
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
    awk '/^totals:/ { sum += $2 } END { printf " %.2f |", sum / 1e6 }' "$scratch"/counts.*
}

for name in "${builds[@]}"; do
    say "Compiling with $name"
    choose "$name"
    "${compile[@]}" loops/loops.c -o "$scratch/loops-$name"
    "${compile[@]}" loops/interpreter.c -o "$scratch/switch-$name"
    "${compile[@]}" -DTHREADED loops/interpreter.c -o "$scratch/threaded-$name"
    "${compile[@]}" "-DSCHEME_FOLDER=\"$scheme\"" -DSCHEME_VERSION='""' "${scheme_sources[@]}" "${library[@]}" \
        -o "$scratch/scheme-$name"
    "${compile[@]}" main.c managers/tenure.c {commands,harness,sweep,workloads}/*.c ../base/options/number.c \
        "${library[@]}" -ljansson -o "$scratch/bench-$name"
done

printf '| Instructions | GCC | Protected | Clang | Protected |\n| --- | ---: | ---: | ---: | ---: |\n'
for loop in read_array read_field write_page multiply read_view between_calls; do
    printf '| %s, each turn |' "$loop"
    for name in "${builds[@]}"; do
        millions --toggle-collect="$loop*" "$scratch/loops-$name"
    done
    echo
done
for dispatch in switch threaded; do
    printf '| A %s interpreter, in millions |' "$dispatch"
    for name in "${builds[@]}"; do
        millions '--toggle-collect=interpret*' "$scratch/$dispatch-$name"
    done
    echo
done
# One round of each allocates too little for the collector's timing to show.
for program in deriv nqueens; do
    printf '| The Scheme on %s, in millions |' "$program"
    for name in "${builds[@]}"; do
        TENURE_OPTIONS=min_heap=1G millions --toggle-collect=main "$scratch/scheme-$name" "$scheme/benchmarks/$program.scm" 0
    done
    echo
done
# The heap is large enough that no cycle runs, so the collector's work neither varies nor dilutes the cost.
for workload in serve splay lru persistent; do
    printf '| %s, in millions |' "$workload"
    for name in "${builds[@]}"; do
        TENURE_OPTIONS=min_heap=1G millions "$scratch/bench-$name" "$workload" --threads 1 --scale 0.01 --live 0.01 --heap 1G
    done
    echo
done
printf '| Compiling workloads/serve.c, in millions |'
for name in "${builds[@]}"; do
    choose "$name"
    millions --trace-children=yes "${compile[@]}" -c workloads/serve.c -o "$scratch/serve.o"
done
echo
