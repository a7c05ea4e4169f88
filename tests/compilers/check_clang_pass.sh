#!/usr/bin/env bash
# Holds docs/compilers.md to what it says of clang_pass.c, against the Tenure that pkg-config finds.
# Usage: check_clang_pass.sh [CLANG]
set -euo pipefail

clang=${1:-clang}
here=$(dirname "$(realpath "$0")")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
read -ra cflags < <(pkg-config --cflags tenure)
read -ra libs < <(pkg-config --libs tenure)
libs+=("-Wl,-rpath,$(pkg-config --variable=libdir tenure)" "-Wl,-z,now")
cc -O2 "${cflags[@]}" -c "$here/harness.c" -o "$scratch/harness.o"

# survivors PATTERN COMPILER FLAG...: the numbers of the programs that lose nothing match the pattern.
survivors() {
    local found
    "${@:2}" "${cflags[@]}" "$here"/{clang_pass,elsewhere}.c "$scratch/harness.o" "${libs[@]}" -o "$scratch/programs"
    found=$("$scratch/programs" | sed -n 's/ ok$//p' | tr -d '\n')
    [[ $found =~ ^$1$ ]] || {
        echo "with ${*:2}, the programs that lose nothing are '$found', not '$1'" >&2
        exit 1
    }
}

for level in -O1 -O2 -O3 -Os "-O2 -flto"; do
    read -ra flags <<<"$level"
    survivors 123456 "$clang" "${flags[@]}"
    survivors 123456 gcc "${flags[@]}"
done
survivors 123456 "$clang" -O2 -flto=thin -g

# The control: away from its passes, the plugin does nothing. tn_keep must still cure every Clang, but which
# programs need it is known only of the one that the manual measures.
cp "$(pkg-config --variable=libdir tenure)/tenure/clang_plugin.so" "$scratch"
cflags=("${cflags[@]/#-fpass-plugin=*/-fpass-plugin=$scratch/clang_plugin.so}")
if [[ $("$clang" -dumpversion) == 14.* && $(uname -m) == x86_64 ]]; then
    survivors 256 "$clang" -O2 -flto
else
    survivors '1?23?4?5?6?' "$clang" -O2 -flto
fi
