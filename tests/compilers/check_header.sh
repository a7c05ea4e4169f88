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

# instructions COMPILER FLAG...
instructions() {
    $1 -S -o - -I"$include" "${@:2}" | sed -E '/^\s*(#|$)/d; s/\.L[A-Z]*[0-9]+/.L/g'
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
