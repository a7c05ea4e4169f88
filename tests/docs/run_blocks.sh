#!/usr/bin/env bash
# Compiles and runs every ```c block of the manual. A block marked ```c fragment is left alone.
# Usage: run_blocks.sh SOURCE_FOLDER LIBRARY_FOLDER COMPILER [FLAG...]
set -euo pipefail
shopt -s nullglob
source_folder=$1 library_folder=$2
compiler=("${@:3}")

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# The #line makes the compiler's messages point into the page.
for page in "$source_folder"/*.md "$source_folder"/docs/*.md; do
    awk -v name="${page##*/}" '
        /^ *```/ && block { block = ""; next }
        /^ *```c[ \r]*$/ { block = name "-" FNR ".c"; printf "#line %d \"%s\"\n", FNR + 1, FILENAME >block; next }
        block { print >block }' "$page"
done

blocks=(*.c)
failures=0
for block in "${blocks[@]}"; do
    echo "--- ${block%.c}"
    "${compiler[@]}" -O2 -Wall -Wextra -Werror "$block" -Wl,--as-needed -ltenure-collections \
        "@$library_folder/flags" -o program &&
        timeout 60 ./program </dev/null ||
        failures=$((failures + 1))
done
echo "${#blocks[@]} blocks, of which $failures failed"
((${#blocks[@]} > 0 && failures == 0))
