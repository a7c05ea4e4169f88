#!/usr/bin/env bash
# Usage: build.sh [--into FOLDER] COMPILER...
#
# Builds Tenure's plugin for each COMPILER, a GCC or a Clang, unless it has one. FOLDER is this script's own by
# default. Compile with -fplugin=FOLDER/tenure.so. CXX_FOR_BUILD names the C++ compiler that builds the plugins
# for this machine, and is c++ by default.
#
# Examples:
#   build.sh gcc-13 clang-19
#   build.sh --into ~/plugins aarch64-linux-gnu-gcc
set -euo pipefail

die() {
    echo "tenure: error: $*" >&2
    exit 1
}

here=$(dirname "$(realpath "$0")")
folder=$here
case ${1:---help} in
-h | --help) exec sed -n '2,/^[^#]/s/^# \?//p' "$0" ;;
--into)
    (($# > 2)) || die "--into needs a folder and a compiler"
    folder=$2
    shift 2
    ;;
-*) die "unknown option $1; see --help" ;;
esac

read -ra cxx <<<"${CXX_FOR_BUILD:-c++}"
command -v "${cxx[-1]}" >/dev/null || die "building the plugin needs a C++ compiler; install g++"
mkdir -p "$folder" || true
[[ -w $folder ]] || die "cannot write to $folder; run this as root, or use --into"
folder=$(realpath "$folder")
scratch=$(mktemp -d "$folder/building.XXXXXX") # on the same file system, so that each result appears whole
trap 'rm -rf "$scratch"' EXIT
sources=(rule.hpp refusals.hpp gcc.cpp gcc_aggregates.hpp gcc_asm.hpp gcc_ir.hpp gcc_memory.hpp gcc_pieces.hpp
    gcc_refusals.hpp clang.cpp clang_aggregates.hpp clang_conditions.hpp clang_coroutines.hpp clang_ir.hpp
    clang_refusals.hpp clang_results.hpp loader.c build.sh)
checksum=$(cd "$here" && cat "${sources[@]}" | cksum | cut -d' ' -f1)

# make_library SOURCE NAME FLAG...: compiling is a step of its own, with relative names, for ccache's sake.
make_library() {
    (cd "$folder" && "${cxx[@]}" -O1 -fPIC -Wall -Wextra "${@:3}" -c "$1" -o "$scratch/object.o" &&
        "${cxx[@]}" -shared -s -Wl,--as-needed "$scratch/object.o" -o "$scratch/$2") ||
        die "could not build the plugin from $1"
}

# The folder gets the sources too, so that the loader can name a command beside itself.
for source in "${sources[@]}"; do
    cmp -s "$here/$source" "$folder/$source" || { cp "$here/$source" "$scratch" && mv "$scratch/$source" "$folder"; }
done
find "$folder" -maxdepth 1 -regex '.*/\(gcc\|clang\)-.*-[0-9]+\.so' ! -name "*-$checksum.so" -delete
make_library loader.c tenure.so -x c -D_GNU_SOURCE "-DSOURCES=\"$checksum\""
# ccache knows a plugin by its size and time, so the time must follow the sources, and nothing else.
touch -d "@$((checksum % 1000000000))" "$scratch/tenure.so"
mv "$scratch/tenure.so" "$folder"

try_plugin() {
    "$compiler" "-fplugin=$folder/tenure.so" -fsyntax-only -x c /dev/null 2>&1
}

for compiler in "$@"; do
    command -v "$compiler" >/dev/null || die "there is no compiler called $compiler"
    said=$(try_plugin) && continue
    name=$(sed -n 's/^tenure: error: the plugin \([^ ]*\) .*/\1/p' <<<"$said")
    major=$("$compiler" -dumpversion | cut -d. -f1) || true
    case $name in
    gcc-*)
        headers=$("$compiler" -print-file-name=plugin)/include
        target=$("$compiler" -dumpmachine)
        [[ $target == "$(uname -m)"-* ]] && cross='' || cross=-$target
        [[ -e $headers/gcc-plugin.h ]] || die "$compiler lacks its plugin headers; install gcc-$major-plugin-dev$cross"
        flags=(-std=gnu++14 -isystem "$headers")
        ;;
    clang-*)
        headers=$(realpath -m "$("$compiler" -print-resource-dir)/../../../include")
        [[ -e $headers/llvm/Pass.h && -e $headers/clang/AST/AST.h ]] ||
            die "$compiler lacks its plugin headers; install llvm-$major-dev and libclang-$major-dev"
        flags=(-std=c++17 -DNDEBUG -Wno-nonnull -isystem "$headers")
        ;;
    *) die "$compiler is not a GCC or a Clang that loads plugins: ${said%%$'\n'*}" ;;
    esac
    make_library "${name%%-*}.cpp" "$name" -fno-rtti -fno-exceptions -fvisibility-inlines-hidden "${flags[@]}"
    mv "$scratch/$name" "$folder"
    said=$(try_plugin) || die "$compiler refuses the plugin that was built for it: $said"
done
