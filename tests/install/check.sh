#!/usr/bin/env bash
# Uses Tenure as its users do: from the packages, in a folder outside the checkout.
# Usage: check.sh CASE BUILD_FOLDER. The case "package" makes the packages, and comes first.
# TEMPTING_SEEDS names generated programs that lose data unless the CMake targets protect them.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
build=$2
packages=$build/tests/install/packages
prefix=$packages/root/usr
strict=(-O2 -Wall -Wextra -Wconversion -Werror)

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# Leaves the flags for the installed library in `flags`.
ask_pkg_config() {
    read -ra flags <<<"$(PKG_CONFIG_PATH=$(libdir)/pkgconfig pkg-config --cflags --libs "$@")"
    export LD_LIBRARY_PATH
    LD_LIBRARY_PATH=$(libdir)
}

libdir() {
    dirname "$(find "$prefix" -name libtenure.so)"
}

# The project in host/ builds each program against each library, and its tests run them.
build_and_run_host() {
    cp "$here"/../compilers/{harness.c,loops.h} host
    python3 -B "$here/../compilers/run_loops.py" --show --seeds "$TEMPTING_SEEDS" >host/programs.c
    rm -rf host-build
    cmake -S host -B host-build -G Ninja "$@"
    cmake --build host-build
    ctest --test-dir host-build --output-on-failure --no-tests=error
}

check_package() {
    rm -rf "$packages"
    cpack --config "$build/CPackConfig.cmake" -B "$packages"
    cpack --config "$build/CPackSourceConfig.cmake" -B "$packages"
    dpkg-deb --extract "$packages"/tenure_*.deb "$packages/root"
    [[ $(dpkg-deb --field "$packages"/tenure_*.deb Depends) == *libc6* ]] || fail "the .deb lists no dependencies"
    for program in gcc clang; do
        "$program" "-fplugin=$(libdir)/tenure/tenure.so" -fsyntax-only -x c /dev/null || fail "no plugin for $program"
    done
    for program in tenure tenure-bench tenure-stress tenure-cached; do
        "$prefix/bin/$program" --version
    done
    if tar -tf "$packages"/tenure-*.tar.gz | grep -E '/\.git/|/CMakeCache\.txt$'; then
        fail "the source archive holds more than sources"
    fi
}

# check_exports LIBRARY HEADER...
check_exports() {
    local exported
    [[ $(readelf -d "$(libdir)/$1.so") == *"soname: [$1.so.2]"* ]] || fail "the SONAME of $1 is wrong"
    sed -n 's/^TN_API [^(]*\(tn_[a-z_]*\)(.*/\1/p' "${@:2}" | sort >declared
    [[ -s declared ]] || fail "found no declarations"
    for exported in "$1.so" "$1.a"; do
        readelf --syms --wide "$(libdir)/$exported" |
            awk '$5 != "LOCAL" && $7 != "UND" && $1 ~ /^[0-9]+:/ && !($6 == "HIDDEN" && $8 ~ /^tn_/) { print $8 }' |
            sort -u | diff declared - || fail "$exported does not export exactly what the headers declare"
    done
}

check_symbols() {
    check_exports libtenure "$prefix"/include/{tenure.h,tenure/inline.h}
    check_exports libtenure-collections "$prefix"/include/tenure/collections.h
}

check_pkg_config() {
    local compiler
    ask_pkg_config tenure
    for compiler in "gcc -std=c11 host/main.c" "clang -std=c11 host/main.c" \
        "g++ -std=c++17 host/main.cpp" "clang++ -std=c++17 host/main.cpp"; do
        echo "$compiler"
        $compiler "${strict[@]}" "${flags[@]}" -o program 2>&1 | (! grep .) || fail "$compiler is not content"
        ./program
    done
    read -ra flags <<<"$(PKG_CONFIG_PATH=$(libdir)/pkgconfig pkg-config --cflags tenure)"
    gcc "${strict[@]}" "${flags[@]}" -c host/main.c
    clang "${strict[@]}" "${flags[@]}" -c host/main.c
    ask_pkg_config --static tenure
    gcc host/main.c "${flags[@]/#-ltenure/-l:libtenure.a}" -o program
    LD_LIBRARY_PATH='' ./program
    ask_pkg_config tenure-collections
    gcc -std=c11 "${strict[@]}" host/collections.c "${flags[@]}" -o program
    ./program
}

check_cmake_package() {
    CC=gcc CXX=g++ build_and_run_host -DCMAKE_PREFIX_PATH="$prefix"
    CC=clang CXX=clang++ build_and_run_host -DCMAKE_PREFIX_PATH="$prefix" -DLOOPS_USE_LTO=ON
}

# A compiler that came after Tenure is one whose plugin is missing.
check_other_compiler() {
    cp -a "$prefix" usr
    prefix=$PWD/usr
    rm "$(libdir)"/tenure/gcc-*.so
    cmake -S host/small -B host-build -G Ninja -DCMAKE_PREFIX_PATH="$prefix" -DCMAKE_C_COMPILER=gcc
    cmake --build host-build
    host-build/small

    ask_pkg_config tenure
    ! gcc -O2 host/main.c "${flags[@]}" 2>said || fail "it compiles with no plugin"
    local cure
    read -ra cure < <(sed -n 's/.*; run: //p' said)
    "${cure[@]}"
    gcc -O2 host/main.c "${flags[@]}" -o program
    ./program
}

# With /bin early in PATH, CMake finds the package through the link /lib.
check_merged_usr() {
    mkdir root
    cp -a "$prefix" root/usr
    ln -s usr/lib usr/bin root
    PATH=$PWD/root/bin:$PATH cmake -S host/small -B host-build -G Ninja
    grep -q "^tenure_DIR:PATH=$PWD/root/lib/" host-build/CMakeCache.txt || fail "CMake did not go through the link"
    cmake --build host-build
    host-build/small
}

check_urcu_host() {
    local flavour
    for flavour in bp memb; do
        ask_pkg_config tenure "liburcu-$flavour"
        gcc "${strict[@]}" "-DFLAVOUR=$flavour" "-DFLAVOUR_HEADER=<urcu/urcu-$flavour.h>" host/urcu.c "${flags[@]}" \
            -o program
        timeout 60 ./program || fail "a host that uses liburcu-$flavour"
    done
}

check_misuse() {
    local compiler statement
    ask_pkg_config tenure
    compiles() {
        $compiler -fsyntax-only -w "${flags[@]}" "-DSTATEMENT=$1" host/misuse.c 2>/dev/null
    }
    for compiler in "gcc -x c" "clang -x c" "g++ -std=c++17 -x c++" "clang++ -std=c++17 -x c++"; do
        compiles 'tn_store(t, &a->next, tn_load(t, &b->next)); tn_cas(t, &a->next, a, b)' ||
            fail "$compiler refuses correct code"
        for statement in 'a = a->next' 'a->next = b' 'a->next->value = 1' 'if (a->next) return' \
            'tn_store(t, &a->next, other)' 'tn_store(t, &a->plain, b)' 'tn_load(t, &a->plain)' \
            'tn_cas(t, &a->next, other, b)' 'tn_cas(t, &a->next, b, other)' 'TN_LAYOUT(node, plain)'; do
            ! compiles "$statement" || fail "$compiler accepts: $statement"
        done
    done
}

# One build of the library serves two checks, since a plugin needs TENURE_JEMALLOC=OFF.
check_fetch_content() {
    mkdir repository
    tar -xf "$packages"/tenure-*.tar.gz -C repository --strip-components=1
    git -C repository init -q -b main
    git -C repository add .
    git -C repository -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit -qm Sources
    build_and_run_host -DTENURE_GIT_URL="file://$PWD/repository" -DTENURE_JEMALLOC=OFF \
        -DCMAKE_EXPORT_COMPILE_COMMANDS=ON
    if grep -E -e '-Werror|tenure-src/(tools|bench|stress|examples|tests)/' host-build/compile_commands.json; then
        fail "the host got more than the library"
    fi
    gcc "${strict[@]}" -Irepository/include -fplugin=host-build/_deps/tenure-build/plugins/tenure.so host/plugin.c -o program
    ./program host-build/_deps/tenure-build/libtenure.so
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -r "$here/host" "$scratch"
cd "$scratch"
"check_$1"
