#!/usr/bin/env bash
# Usage: bench/protection.sh
#
# Counts what Tenure's compiler flags cost, in instructions under Callgrind at -O2: for each turn of four small
# loops, and for two whole workloads. Prints a Markdown table.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../scripts/lib.sh"
answer_help_and_version "$@"
(($# == 0)) || usage_error "expected no arguments"

install_packages clang llvm-dev g++ valgrind
build_release all
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cmake --install "$TENURE_BUILD" --prefix "$scratch" >/dev/null
PKG_CONFIG_PATH=$(dirname "$(find "$scratch" -name tenure.pc)")
export PKG_CONFIG_PATH
read -ra protected <<<"$(pkg-config --cflags tenure)"
read -ra unprotected <<<"$(pkg-config --cflags-only-I tenure) -DTN_UNPROTECTED"
read -ra libraries <<<"$(pkg-config --libs tenure) -Wl,-rpath,$(pkg-config --variable=libdir tenure)"

# compile NAME COMPILER FLAG...
compile() {
    say "Compiling with $1"
    "${@:2}" -O2 loops/loops.c -o "$scratch/loops-$1"
    "${@:2}" -O2 -D_GNU_SOURCE -DNDEBUG -DMANAGER_TENURE -DBENCH_VERSION='""' -I. main.c managers/tenure.c \
        {commands,harness,sweep,workloads}/*.c "${libraries[@]}" -pthread -lm -o "$scratch/bench-$1"
}

# millions [CALLGRIND_OPTION...] PROGRAM [ARGUMENT...]: of instructions. The loops make a million turns.
millions() {
    valgrind --tool=callgrind --quiet --callgrind-out-file="$scratch/counts" "$@" >/dev/null || die "failed: $*"
    awk '/^totals:/ { printf " %.1f |", $2 / 1e6 }' "$scratch/counts"
}

cd "$TENURE_ROOT/bench"
builds=(gcc gcc-protected clang clang-protected)
for compiler in gcc clang; do
    compile "$compiler" "$compiler" "${unprotected[@]}"
    compile "$compiler-protected" "$compiler" "${protected[@]}"
done

printf '| Instructions | GCC | Protected | Clang | Protected |\n| --- | ---: | ---: | ---: | ---: |\n'
for loop in read_array read_field write_page multiply; do
    printf '| %s, each turn |' "$loop"
    for name in "${builds[@]}"; do
        millions --toggle-collect="$loop*" "$scratch/loops-$name"
    done
    echo
done
for workload in serve splay; do
    printf '| %s, in millions |' "$workload"
    for name in "${builds[@]}"; do
        millions "$scratch/bench-$name" "$workload" --threads 1 --scale 0.01 --live 0.01 --heap 256M
    done
    echo
done
