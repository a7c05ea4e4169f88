#!/usr/bin/env bash
# What the plugins do to code, under each compiler. Usage: check_plugin.sh CASE BUILD_FOLDER [COMPILER...]
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
build=$2
include=-I$here/../../include
plugin=-fplugin=$build/plugins/tenure.so
library=("$build/libtenure.so" "-Wl,-rpath,$build" "-Wl,-z,now,--allow-shlib-undefined")
compilers=("${@:3}")
(($# > 2)) || compilers=(gcc clang)

fail() {
    echo "FAILED under $compiler: $*" >&2
    exit 1
}

# losers FILE FLAG...: prints the programs in that file that lose data.
losers() {
    [[ -e harness.o ]] || cc -O2 "$include" -DTN_UNPROTECTED -c "$here/harness.c"
    "$compiler" "$include" "${@:2}" "$here"/{"$1",elsewhere.c} -x none harness.o "${library[@]}" -lstdc++ -o programs ||
        echo "no program"
    ./programs | sed '/ ok$/d' || echo "a crash"
}

# holds FILE FLAG...: none of that file's programs loses data.
holds() {
    local lost checks=(-Wall -Wextra -Werror)
    [[ $compiler == *clang* ]] || checks+=(-fchecking)
    lost=$(losers "$1" "$plugin" "${checks[@]}" "${@:2}")
    [[ ! $lost ]] || fail "at ${*:2}, these lines of $1 lose data: $lost"
}

# tempts FILE FLAG...: the control.
tempts() {
    [[ $(losers "$1" -DTN_UNPROTECTED "${@:2}") =~ cycle|harshest ]] || fail "$1 loses nothing without the plugin"
}

check_rare_shapes() {
    local level flags
    local levels=(-O1 -Og -O2 "-O3 -march=native" "-Os -g" "-O2 -flto" "-O2 -x c++" "-O2 -flto -x c++")
    [[ $compiler != *clang* ]] || levels+=("-O2 -flto=thin")
    for level in "${levels[@]}"; do
        read -ra flags <<<"$level"
        holds rare_shapes.c "${flags[@]}"
        holds words.c "${flags[@]}"
    done
    [[ $compiler == *clang* ]] || holds words.c -O2 -fno-early-inlining
    tempts rare_shapes.c -O2
    tempts words.c -O2
}

check_aggregates() {
    local level flags
    for level in -O1 -O2 "-O2 -flto" "-Os -x c++"; do
        read -ra flags <<<"$level"
        holds aggregates.c "${flags[@]}"
        holds small_locals.c "${flags[@]}"
        holds retyped.c "${flags[@]}"
    done
    tempts aggregates.c -O2
    tempts small_locals.c -O2
    tempts retyped.c -O2
}

check_results() {
    local level flags
    for level in -O0 -O2 "-O2 -flto"; do
        read -ra flags <<<"$level"
        holds results.cpp "${flags[@]}" -std=c++17 -x c++
    done
    tempts results.cpp -O2 -std=c++17 -x c++
}

check_calls() {
    holds calls.c -O0
    holds calls.c -O1
    holds calls.c -O2
    holds calls.c -O2 -fno-builtin
    tempts calls.c -O2
}

# What the plugin leaves for later passes.
check_valid_ir() {
    # The register allocator may load a constant again, unless it has been hidden.
    echo 'extern long *const table; void w(void); long f(void) { long *p = table; w(); return p[1]; }' >constant.c
    if [[ $compiler == *clang* ]]; then
        accepted "$plugin" -O2 -S -emit-llvm constant.c
    else
        accepted "$plugin" -O2 -fdump-tree-optimized=constant.ll -c constant.c
    fi
    grep -q '"=r[,"]' constant.ll || fail "a pointer from read-only memory can be loaded again"

    if [[ $compiler != *clang* ]]; then
        echo 'void w(); struct D { long *p; ~D(); }; D *f(int n) { D *d = new D[n]; w(); delete[] d; return new D[3]; }' >throws.cpp
        accepted "$plugin" -O2 -fnon-call-exceptions -fchecking -c throws.cpp
        echo 'void w(); struct D { ~D(); }; static inline void bump(char *p) { w(); ++*p; }
              void f(char *p) { D d; bump(p); }' >inlined.cpp
        accepted "$plugin" -O2 -fnon-call-exceptions -fchecking -c inlined.cpp

        echo 'int *f(long &word) { word = 12345; int *made = new int; word = 0; return made; }' >replaced.cpp
        accepted "$plugin" -O2 -S replaced.cpp
        grep -q 12345 replaced.s || fail "operator new is taken to leave a caller's local alone"

        echo 'struct point { double x, y; } make(void); void f(struct point *page, long i) { page[i - 99] = make(); }' >late.c
        accepted "$plugin" -O2 -fdump-tree-optimized=late -c late.c
        grep -q '"g" page' late || fail "the place for a call's result has no mark"
        return
    fi
    echo 'void reaches(void), last(void); long pick(void);
          void f(long *a, long *b) { long *pages[2] = {a, b}; reaches(); *pages[pick()] = 1; last(); }' >tail.c
    accepted "$plugin" -O2 -S -emit-llvm tail.c
    grep -q '^ *call void @reaches' tail.ll || fail "a call is taken to leave the locals alone"
    grep -q 'tail call void @last' tail.ll || fail "a sibling call is lost"

    echo 'void w(void); __attribute__((optnone)) long f(long *p) { w(); return *p; }' >optnone.c
    accepted "$plugin" -O2 -S -emit-llvm optnone.c
    grep -q alloca optnone.ll || fail "a function that is not to be optimised is"

    echo 'long w(void); long f(void) { long word = w(); w(); return word; }' >once.c
    "$compiler" "$plugin" -O2 -Xclang -fdebug-pass-manager -c once.c 2>passes
    (($(grep -c 'Running pass: GVN' passes) == 1)) || fail "a mark has its function optimised again"

    # The two phis list their predecessors in opposite orders.
    echo 'void w(void), u(long *, long *); int c(void);
          void f(long *a, long *b) { long *q, *p = !c() ? (w(), q = b, a) : (c(), q = a, b); w(); u(p, q); }' >order.c
    "$compiler" "$plugin" -O2 -mllvm -print-before=simplifycfg -c order.c 2>passes
    [[ $(awk '/IR Dump/ { dumps++ } dumps == 1 && / phi / { merged = 1 } dumps == 1 && merged && /tenure/' passes | wc -l) == 2 ]] ||
        fail "two different merges do not each get a mark"

    echo 'int ok(void); void f(long *a) { for (long n;;)
          if (__builtin_expect(ok() && !__builtin_add_overflow(a[0], a[1], &n), 1)) a[2] = n; }' >circuit.c
    accepted "$plugin" -O2 -S -emit-llvm circuit.c
    ! grep -q 'asm.*(i64 ' circuit.ll || fail "a value that a short circuit never reads gets a mark"

    # One select is for each of `x` and `y`, and one for the base of `y`.
    echo 'void w(void); typedef struct node { struct node *left, *right; long key; } node;
          static node *find(node *x, node *y, long key) {
              while (x) if (x->key < key) x = x->right; else y = x, x = x->left; return y; }
          long f(node *tree, long key) { node *y = find(tree->left, tree + 1, key); w(); return y->key; }' >twins.c
    accepted "$plugin" -O2 -S -emit-llvm twins.c
    (($(grep -c ' = select ' twins.ll) <= 3)) || fail "a select gets more than one twin"
}

check_off_the_stack() {
    local number
    holds coroutines.cpp -O2 -std=c++20 -x c++
    if [[ $compiler == *clang* ]]; then
        holds coroutines.cpp -O0 -std=c++20 -x c++
        holds coroutines.cpp -O2 -flto=thin -std=c++20 -x c++
        accepted "$plugin" -O2 -flto=thin -std=c++20 -S "$here/coroutines.cpp" -o unsplit.ll
        grep -qE '(call|invoke) .*@_ZN12_GLOBAL__N_110only_polls' unsplit.ll || fail "a safepoint is inlined into a coroutine that the link splits"
        tempts coroutines.cpp -O2 -std=c++20 -x c++
    else
        holds tasks.c -O2 -fopenmp
        tempts tasks.c -O2 -fopenmp
    fi
    for number in 1 2 3 4; do
        refused "misaligned pointer" "$plugin" -O2 -DCASE=$number "$here/hidden.c"
    done
    for number in 5 6 7; do
        refused "OpenMP task" "$plugin" -O2 -fopenmp -DCASE=$number "$here/hidden.c"
    done
    mkdir -p system
    echo 'struct __attribute__((packed)) message { char kind, *text; };' >system/library.h
    printf '#include <library.h>\nint main(void) { struct message local = {0, 0}; return local.kind; }\n' >of_library.c
    refused "misaligned pointer" "$plugin" -isystem system of_library.c
    refused "misaligned pointer" "$plugin" -DCASE=1 -x c++ "$here/hidden.c" -x none
    refused "OpenMP task" "$plugin" -fopenmp -DCASE=5 -x c++ "$here/hidden.c" -x none
    accepted "$plugin" -O2 -fopenmp -DCASE=0 -c "$here/hidden.c"
    accepted "$plugin" -O2 -fopenmp -DCASE=0 -c -x c++ "$here/hidden.c"
    accepted -DCASE=1 -DTN_UNPROTECTED -E "$here/hidden.c" -o preprocessed.i
    accepted "$plugin" -O2 -Wno-pedantic -Wno-unused-command-line-argument -c preprocessed.i
    echo 'int main(void) { struct __attribute__((packed)) { char c, *p; } local = {0, 0}; return local.c; }' >no_header.c
    refused "misaligned pointer" "$plugin" no_header.c
    accepted "$plugin" -DTN_UNPROTECTED -c no_header.c
    accepted "$plugin" -DTN_UNPROTECTED -c -x c++ no_header.c
    accepted "$plugin" -O2 -fopenmp -DCASE=5 -DTN_UNPROTECTED -c -x c++ "$here/hidden.c"
}

# instructions FLAG...: of the loops, which have no call once their accessors are inlined.
instructions() {
    "$compiler" "$@" -fno-asynchronous-unwind-tables -DNO_MAIN -S -o - "$here/../../bench/loops/loops.c" |
        awk '/^\t[a-z]/ { print $1 }' | sort
}

check_quiet_loops() {
    local level
    for level in -O1 -O2 -O3 -Os; do
        [[ $(instructions $level) ]] || fail "there are no instructions"
        diff <(instructions $level) <(instructions $level "$plugin") || fail "at $level, the plugin changes the loops"
    done
}

# executed FLAG...: counts the instructions that the small interpreter runs.
executed() {
    "$compiler" -O2 "$@" "$here/../../bench/loops/interpreter.c" -o interpreter &&
        valgrind --tool=callgrind --quiet --callgrind-out-file=counts '--toggle-collect=interpret*' ./interpreter >/dev/null &&
        awk '/^totals:/ { print $2 }' counts
}

# It does little but dispatch, so one more move in each dispatch would cost it over 5%.
check_interpreters() {
    local dispatch plain protected
    for dispatch in SWITCH THREADED; do
        plain=$(executed -D$dispatch) || fail "the $dispatch interpreter fails"
        protected=$(executed -D$dispatch "$plugin") || fail "the $dispatch interpreter fails with the plugin"
        ((plain > 0 && protected * 100 <= plain * 103)) ||
            fail "the plugin takes the $dispatch interpreter from $plain instructions to $protected"
    done
}

# refused WORDS FLAG...: the build fails with one error, which has those words.
refused() {
    ! "$compiler" "$include" "${@:2}" "${library[@]}" -o program 2>said || fail "${*:2} builds"
    [[ $(grep -ci 'error:.*tenure\|tenure: error' said) == 1 ]] || fail "${*:2} has no single error: $(<said)"
    grep -q "error.*$1" said || fail "${*:2} says: $(<said)"
}

# accepted FLAG...
accepted() {
    "$compiler" "$include" -Wall -Wextra -Wpedantic -Wconversion -Werror "$@" 2>said || fail "$* fails: $(<said)"
    [[ ! -s said ]] || fail "$* says: $(<said)"
}

check_refusals() {
    local source=$here/statement.c cure='pkg-config --cflags --libs tenure'
    refused "$cure" -O2 "$source"
    refused "$cure" -Og -w -x c++ "$source" -x none
    refused "$cure" -O2 -DTN_PROTECTED "$source"
    refused "$cure" -O2 -flto "$source"
    accepted -O2 "$plugin" -E "$source" -o preprocessed.i
    refused "$cure" -O2 preprocessed.i
    accepted -O0 -c "$source"
    accepted -O2 -DTN_UNPROTECTED -c "$source"
    accepted -O2 -fsyntax-only "$source"
    accepted -O2 "$plugin" -c "$source"

    if [[ $(uname -m) == x86_64 ]]; then
        refused "cannot scan.*split-stack" "$plugin" -fsplit-stack "$source"
        "$compiler" "$include" -fsplit-stack "$here/../../examples/first.c" "${library[@]}" -o program
        ! ./program 2>said || fail "a thread with a split stack attaches"
        grep -q "tn_attach.*split-stack" said || fail "a thread with a split stack is told: $(<said)"
    fi
    if [[ $compiler == *clang* ]]; then
        echo 'int main(void) {}' >no_header.c
        refused "cannot scan.*safe-stack" -fsanitize=safe-stack "$source"
        refused "cannot scan.*safe-stack" "$plugin" -fsanitize=safe-stack no_header.c
    else # whose LTO needs the plugin at both ends
        accepted -O2 -flto "$plugin" -c "$source"
        refused "$cure" -O2 -flto statement.o
        accepted -O2 -flto -c "$source"
        refused "$cure" -O2 -flto "$plugin" statement.o
    fi
}

check_misfits() {
    local real
    rm -rf plugins && cp -r "$build/plugins" .
    for real in plugins/{gcc,clang}-*.so; do
        echo "not a library" >"$real"
    done
    refused "does not load.*plugins/build.sh [^ ]*\(gcc\|clang\)" -fplugin=plugins/tenure.so "$here/statement.c"
    rm plugins/{gcc,clang}-*.so
    refused "is not built; run: plugins/build.sh [^ ]*\(gcc\|clang\)" -fplugin=plugins/tenure.so "$here/statement.c"
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
for compiler in "${compilers[@]}"; do
    "check_$1"
done
