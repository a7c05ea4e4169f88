#!/usr/bin/env bash
# What tenure.hpp does at compile time, under both compilers. Usage: check.sh CASE LIBRARY_FOLDER
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
top=$here/../..
library=$2
plugin=-fplugin=$library/plugins/tenure.so
strict=(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror -I"$top/include")

fail() {
    echo "FAILED under $compiler: $*" >&2
    exit 1
}

# Each ```cpp block of the manual is a program. They are C++17 unless they use coroutines.
check_manual() {
    local block standard
    awk '/^```/ && block { block = ""; next }
         /^```cpp$/ { block = ++count ".cpp"; printf "#line %d \"%s\"\n", FNR + 1, FILENAME >block; next }
         block { print >block }' "$top"/docs/{cpp,collections}.md
    for block in *.cpp; do
        standard=(-std=c++17 -fno-exceptions -fno-rtti)
        ! grep -q '<coroutine>' "$block" || standard=(-std=c++20)
        $compiler "${standard[@]}" "${strict[@]}" -O2 "$plugin" "$block" -o program \
            -L"$library" -Wl,-rpath,"$library" -ltenure-collections -ltenure -pthread
        ./program || fail "the program at $(head -n1 "$block")"
        TENURE_OPTIONS=continuous=on,verify=on ./program || fail "the same, when everything moves"
    done
}

# Each line of misuse.txt is a statement, and the words that must be in the complaint about it.
check_misuse() {
    local statement words
    $compiler -std=c++17 "${strict[@]}" -x c++-header "$here/misuse.hpp" -o misuse.hpp.gch # for speed
    compile() {
        echo "void use(tn_heap *h, tn_thread *t, node *a, node *b) { $1; }" |
            $compiler -std=c++17 "${strict[@]}" -Wno-unused-parameter -include misuse.hpp -fsyntax-only -x c++ - 2>said
    }
    compile 'a->next.store(t, b->next.load(t))' || fail "$(<said)"
    while IFS='|' read -r statement words; do
        ! compile "$statement" || fail "it accepts: $statement"
        grep -qE "${words# }" said || fail "it refuses $statement without saying \"${words# }\": $(<said)"
    done <"$here/misuse.txt"
}

# The C++ calls leave no function out of line, call the same slow paths as those of C, and are about as long.
check_inline() {
    local variant
    local -A length
    for variant in C CPP; do
        $compiler -std=c++17 "${strict[@]}" -O2 "$plugin" "-DIN_$variant" -c \
            "$here/fast_paths.cpp" -o $variant.o
        nm --demangle $variant.o | sed -n 's/^.\{17\}\([TtWU] [^(]*\).*/\1/p' >$variant
        length[$variant]=$(objdump -d --no-show-raw-insn $variant.o | grep -E '^ +[0-9a-f]+:' | grep -cv nop)
    done
    echo "$compiler: ${length[C]} instructions in C, and ${length[CPP]} in C++"
    grep -q tn_new_slow_ C || fail "fast_paths.cpp does not allocate"
    diff C CPP || fail "the functions differ"
    ((length[CPP] * 100 <= length[C] * 125)) || fail "the C++ calls cost something"
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
for compiler in g++ clang++; do
    mkdir "$scratch/$compiler"
    cd "$scratch/$compiler"
    "check_$1"
done
