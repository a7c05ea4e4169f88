#!/usr/bin/env bash
# What tenure.h does at compile time, given no flags but its path. Usage: check_header.sh CASE
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
include=$here/../../include
strict=(-Wall -Wextra -Wpedantic -Wconversion -Werror)
compilers=("gcc -std=c11" "clang -std=c11" "g++ -std=c++17 -x c++" "clang++ -std=c++17 -x c++")

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# refuses STATEMENT WORDS [FLAG...]
refuses() {
    ! $compiler -fsyntax-only -I"$include" "-DSTATEMENT=$1" "${@:3}" "$here/statement.c" 2>said ||
        fail "$compiler accepts: $1"
    grep -qE "error.*($2)" said || fail "$compiler refuses $1 without saying \"$2\""
}

check_layouts() {
    for compiler in "${compilers[@]}"; do
        $compiler "${strict[@]}" -I"$include" "$here/statement.c" -o program
        ./program >layouts
        [[ -e first ]] || cp layouts first
        diff first layouts || fail "$compiler makes other layouts"
        for field in plain plains inner; do
            refuses "TN_LAYOUT(node, next, $field)" "is not a TN_REF"
        done
        refuses "TN_LAYOUT(pointers, next, data)" "is not a TN_REF"
        refuses "TN_LAYOUT(table, next, data)" "read-only|const-qualified|no slot in it"
        refuses "TN_LAYOUT(node$(printf ', next%.0s' {1..33}))" "at_most_32_fields"
    done
}

check_strict_slots() {
    for compiler in "${compilers[@]}"; do
        $compiler "${strict[@]}" -fsyntax-only -I"$include" "$here/statement.c" \
            '-DSTATEMENT=tn_store(t, &a->next, tn_load(t, &b->next)); tn_cas(t, &a->next, a, b); a->value = 1'
        for statement in 'a->next = b->next' '*a = *b'; do
            refuses "$statement" "read-only|const-qualified|deleted"
        done
    done
}

# says WORDS COMPILER FLAG...: it compiles under -Werror, saying that, or nothing if WORDS is empty.
says() {
    $2 "${strict[@]}" -fsyntax-only "${@:3}" "$here/statement.c" 2>said || fail "$2 ${*:3}: $(<said)"
    if [[ $1 ]]; then grep -q "$1" said; else [[ ! -s said ]]; fi || fail "$2 ${*:3} says: $(<said)"
}

check_telling() {
    local gcc=${compilers[0]} clang=${compilers[1]} gxx=${compilers[2]}
    says "" "$gcc" -O2 -I"$include"
    says "" "$gxx" -O2 -I"$include"
    says "templates included before" "$gxx" -O2 -isystem "$include" -include algorithm
    says "may hide pointers" "$clang" -O2 -I"$include"
    says "may hide pointers" "${compilers[3]}" -O2 -isystem "$include"
    says "" "$clang" -O0 -I"$include"
    says "" "$clang" -O2 -I"$include" -DTN_UNPROTECTED
}

# instructions COMPILER FLAG...
instructions() {
    $1 -S -o - -I"$include" "${@:2}" | sed -E '/^\s*(#|$)/d; s/\.L[A-Z]*[0-9]+/.L/g'
}

check_pragma() {
    local line flags
    for line in -O1 -Os -Ofast "-O2 -fno-strict-aliasing -fwrapv -fno-omit-frame-pointer -ffp-contract=off" \
        "-O3 -fno-tree-vectorize -funroll-loops -fstack-protector-strong -fno-math-errno" \
        "-O2 -fno-builtin -falign-functions=64" "-O2 -ffreestanding" "-O2 -fno-inline"; do
        read -ra flags <<<"$line $here/flags_probe.c"
        diff <(instructions gcc "${flags[@]}") \
            <(instructions gcc "${flags[@]}" -DTN_PROTECTED -specs="$here/../../plugins/gcc.specs") ||
            fail "with $line, the pragma does not do just what the flags do"
    done
}

check_keep_is_free() {
    for compiler in "${compilers[@]}"; do
        diff <(instructions "$compiler" -O2 -DTN_UNPROTECTED '-DSTATEMENT=a->value = 1' "$here/statement.c") \
            <(instructions "$compiler" -O2 -DTN_UNPROTECTED '-DSTATEMENT=a->value = 1; tn_keep(b)' "$here/statement.c") ||
            fail "tn_keep costs something under $compiler"
    done
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"check_$1"
