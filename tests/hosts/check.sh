#!/usr/bin/env bash
# Installs the default build in a scratch folder, and puts it in one kind of host.
# Usage: check.sh CASE BUILD_FOLDER
set -euo pipefail

programs=$(cd "$(dirname "$0")" && pwd)/programs

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

check_dlopen() {
    gcc -O2 -shared -fPIC "$programs/workload.c" "${shared[@]}" -o shared.so
    gcc -O2 -shared -fPIC "$programs/workload.c" "${static[@]}" -o static.so
    gcc -O2 "$programs/loader.c" -pthread -o loader
    ./loader ./shared.so
    ./loader ./static.so
}

# Neither module exports anything of Tenure's, and the linker drops what it can.
check_two_copies() {
    gcc -O2 -shared -fPIC "$programs/resident.c" "${static[@]}" -Wl,--exclude-libs,ALL,--gc-sections -o first.so
    cp first.so second.so
    gcc -O2 "$programs/early_exit.c" -pthread -o host
    timeout -s KILL 60 ./host ./first.so ./second.so >said || fail "the process did not end with its last thread"
    [[ $(<said) == "the last thread ended" ]] || fail "its exit handler said: $(<said)"
}

# Every tracer can read a register.
check_probes() {
    readelf -n "$libdir/libtenure.so" | sed -n 's/^ *Arguments: //p' | tr ' ' '\n' >operands
    [[ -s operands ]] || exit 77
    ! grep -vE '^-?[1248]@%?[a-z][a-z0-9]*$' operands || fail "the operands above are not registers"
}

check_ctypes() {
    python3 "$programs/binding.py" "$libdir/libtenure.so"
}

check_own_new() {
    g++ -O2 "$programs/own_new.cpp" "${static[@]}" -o program
    ./program
    g++ -O2 "$programs/own_new.cpp" "${shared[@]}" -o program
    ./program
}

check_jemalloc() {
    gcc -O2 "$programs/arenas.c" "${shared[@]}" -ljemalloc -o program
    ./program
    gcc -O2 "$programs/arenas.c" "${static[@]}" -Wl,-lc -ljemalloc -o program
    ./program
}

check_shared_malloc() {
    gcc -O2 "$programs/records.c" "${shared[@]}" -o program
    ./program 2>report
    [[ ! -s report ]] || fail "verify=on took the library's records for the program's: $(cat report)"
}

check_valgrind() {
    gcc -O2 -g "$programs/memcheck.c" "$programs/workload.c" "${shared[@]}" -o program
    valgrind --quiet --error-exitcode=9 --leak-check=full ./program
    # The thread-local storage of any thread that is still running counts as possibly lost.
    valgrind --quiet --error-exitcode=9 --leak-check=full --{show,errors-for}-leak-kinds=definite ./program leave
    valgrind --quiet ./program slip 2>report
    grep -q 'uninitialised value' report || fail "memcheck missed the program's own slip"
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
cmake --install "$2" --prefix "$scratch/usr" >/dev/null
libdir=$(dirname "$(find "$scratch/usr" -name libtenure.so)")
export PKG_CONFIG_PATH=$libdir/pkgconfig LD_LIBRARY_PATH=$libdir
read -ra shared <<<"$(pkg-config --cflags --libs tenure)"
read -ra static <<<"$(pkg-config --cflags --libs --static tenure)"
static=("${static[@]/#-ltenure/-l:libtenure.a}")
"check_$1"
