#!/usr/bin/env bash
# Usage: tests/install/build_systems.sh SYSTEM BUILD_FOLDER
#
# Installs a finished build in a scratch folder, and builds a program with one of the build systems in docs/installing.md,
# from that page's own text. Each build is optimised, so it succeeds only if the plugin ran.
# SYSTEM is make, cmake_pkg_config, meson, cgo, ccache, cargo or cross. The last two install what they need.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../../scripts/lib.sh"
answer_help_and_version "$@"

build_with_make() {
    make
    ./check
}

build_with_cmake_pkg_config() {
    echo 'target_compile_options(check PRIVATE "SHELL:-mllvm -inline-threshold=300")' >>CMakeLists.txt
    cmake -S . -B build -G Ninja -DCMAKE_C_COMPILER=clang -DCMAKE_BUILD_TYPE=Release
    cmake --build build
    build/check
}

build_with_meson() {
    meson setup build -Db_lto=true
    meson compile -C build
    build/check
}

build_with_cgo() {
    GOCACHE=$PWD/cache GO111MODULE=off sh -e go.sh
    ./check
}

build_with_ccache() {
    export CCACHE_DIR=$PWD/cache
    local compiler
    for compiler in gcc gcc clang clang; do
        make --always-make CC="ccache $compiler"
        ./check
    done
    ccache --print-stats | grep -P '^direct_cache_hit\t2$' || die "the second builds missed the cache"
}

build_with_cargo() {
    command -v cargo >/dev/null || install_packages cargo
    install_packages librust-cc-dev librust-pkg-config-dev
    mkdir src .cargo
    echo '#![no_main] // check.c has it' >src/main.rs
    printf '%s\n' '[package]' 'name = "check"' 'version = "1.0.0"' 'edition = "2021"' \
        '[build-dependencies]' 'cc = "1"' 'pkg-config = "0.3"' >Cargo.toml
    printf '%s\n' '[source.crates-io]' 'replace-with = "debian"' \
        '[source.debian]' 'directory = "/usr/share/cargo/registry"' >.cargo/config.toml
    cargo run --release --offline
}

build_with_cross() {
    install_packages gcc-aarch64-linux-gnu "gcc-$(system_gcc)-plugin-dev-aarch64-linux-gnu" libc6-dev-arm64-cross
    sh -e cross.sh
    [[ $(readelf -h check.o) == *AArch64* ]] || die "GCC's object is not for arm64"
    make --always-make CC="clang --target=aarch64-linux-gnu" check.o
    [[ $(readelf -h check.o) == *AArch64* ]] || die "Clang's object is not for arm64"
}

[[ $# == 2 && $(type -t "build_with_$1") == function ]] || usage_error "expected a build system and a build folder"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cmake --install "$2" --prefix "$scratch/usr" >/dev/null
libdir=$(dirname "$(find "$scratch/usr" -name libtenure.so)")
export PKG_CONFIG_PATH=$libdir/pkgconfig LD_LIBRARY_PATH=$libdir
mkdir "$scratch/host"
cd "$scratch/host"
# A block's opening line names its file, but for the one block of C.
awk '/^```/ { file = file ? "" : $0 == "```c" ? "check.c" : $2; next } file { print >file }' "$TENURE_ROOT/docs/installing.md"
[[ $1 != cgo ]] || rm check.c
"build_with_$1"
