#!/usr/bin/env bash
# Usage: bench/build_baseline.sh COMMIT FOLDER
#
# Builds today's workloads on the library of an earlier commit, for `bench/peers --baseline FOLDER`.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../scripts/lib.sh"
answer_help_and_version "$@"
[[ $# == 2 ]] || usage_error "expected a commit and a folder"
commit=$(git -C "$TENURE_ROOT" rev-parse --verify --quiet --end-of-options "$1^{commit}") || usage_error "no commit is named '$1'"
folder=$(realpath -m -- "$2")

install_packages "${BUILD_PACKAGES[@]}"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git -C "$TENURE_ROOT" archive "$commit" | tar -x -C "$scratch"
cmake -S "$scratch" -B "$scratch/build" -G Ninja -DCMAKE_BUILD_TYPE=Release -DBUILD_TESTING=OFF --log-level=WARNING
cmake --build "$scratch/build"
cmake --install "$scratch/build" --prefix "$scratch/installed" >/dev/null

PKG_CONFIG_PATH=$(dirname "$(find "$scratch/installed" -name tenure.pc)")
export PKG_CONFIG_PATH
read -ra flags <<<"$(pkg-config --static --cflags --libs tenure)"
mkdir -p "$folder/bin"
cd "$TENURE_ROOT/bench"
gcc -O2 -g -D_GNU_SOURCE -DNDEBUG -DMANAGER_TENURE "-DBENCH_VERSION=\"$(pkg-config --modversion tenure)\"" -I. -I.. \
    main.c commands/workload.c managers/tenure.c {harness,workloads}/*.c ../base/options/number.c \
    "${flags[@]/#-ltenure/-l:libtenure.a}" -o "$folder/bin/tenure-bench"
say "built $folder/bin/tenure-bench"
