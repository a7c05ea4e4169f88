#!/usr/bin/env bash
# Usage: scripts/test.sh [STAGE...]
#
# Installs what is missing, then runs the linters and the tests. With no STAGE it runs all but the last:
#   format     clang-format
#   shell      shellcheck
#   python     mypy, strictly
#   includes   each folder includes only those below it
#   invariants each one that is asserted is stated, and the other way round
#   tidy       clang-tidy
#   gcc        everything builds with GCC, with warnings as errors
#   clang      the library and the programs build with Clang, likewise
#   release    the tests
#   tsan       the tests under ThreadSanitizer
#   asan       the tests under AddressSanitizer and UndefinedBehaviorSanitizer
#   arm64      the library's tests, cross-built and emulated; some again with pages of 16 and 64 KB
#
# The last line counts the linters and tests that passed and failed. CC names the sanitizer builds' compiler.
#
# Examples:
#   scripts/test.sh
#   scripts/test.sh format tidy
#   CC=clang scripts/test.sh tsan
set -uo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

default_stages=(format shell python includes invariants tidy gcc clang release tsan asan)
all_stages=("${default_stages[@]}" arm64)
builds=$TENURE_BUILD/test
passed=0 skipped=0 failures=()

# check NAME COMMAND...
check() {
    if "${@:2}"; then
        passed=$((passed + 1))
    else
        failures+=("$1")
    fi
}

# Like check, for a step that the rest of its stage cannot do without, and that counts only if it fails.
require() {
    "${@:2}" && return
    failures+=("$1")
    return 1
}

# for_files PATTERNS COMMAND...: runs the command over the matching files, on every core.
for_files() {
    local patterns
    read -ra patterns <<<"$1"
    source_files "${patterns[@]}" | xargs -0 -P "$(nproc)" -n 8 "${@:2}"
}

# Every build compiles the same compiler plugins.
configure_stage() {
    CXX_FOR_BUILD=${CXX_FOR_BUILD:-ccache c++} configure "$@"
}

configure_release() {
    configure_stage "$builds/release" -DCMAKE_C_COMPILER=gcc
}

build_with_gcc() {
    configure_release && build "$builds/release"
}

build_with_clang() {
    configure_stage "$builds/clang" -DCMAKE_C_COMPILER=clang -DCMAKE_BUILD_TYPE=Debug -DBUILD_TESTING=OFF &&
        build "$builds/clang"
}

# clang-tidy generates no code, so it does without the compiler plugin, which need not be built yet. It would read
# a file once for each target that has it, so it is given one: for the library, the build with assertions.
tidy() {
    configure_release && mkdir -p "$builds/tidy" || return
    jq 'sort_by(.command | contains("-DTENURE_FAULTS") | not) | unique_by(.file)
        | map(.command |= gsub("-fplugin=[^ ]*"; "-DTN_UNPROTECTED"))' \
        "$builds/release/compile_commands.json" >"$builds/tidy/compile_commands.json" || return
    for_files '*.c objects_test.cpp guards_test.cpp calls_test.cpp' clang-tidy -p "$builds/tidy" --quiet --extra-arg="-I$TENURE_ROOT/include" 2>&1 |
        sed -E '/^[0-9]+ warnings? generated\.$/d'
}

check_python() {
    { source_files '*.py' && grep -lZ -d skip '^#!.*python' bench/*; } |
        xargs -0 mypy --strict --scripts-are-modules --cache-dir "$builds/mypy"
}

# test_build NAME FOLDER [CTEST_OPTION...]: runs CTest there, and counts each test.
test_build() {
    local name=$1 results=$2/results.xml before=${#failures[@]} status=0 test outcome
    rm -f "$results"
    run_ctest "$2" --output-junit "$results" "${@:3}" || status=$?
    while read -r test outcome; do
        case $outcome in
        run) passed=$((passed + 1)) ;;
        fail) failures+=("$name: $test") ;;
        *) skipped=$((skipped + 1)) ;;
        esac
    done < <(sed -n 's/.*<testcase name="\([^"]*\)".* status="\([a-z]*\)".*/\1 \2/p' "$results")
    ((status == 0 || ${#failures[@]} > before)) || failures+=("$name: CTest")
}

# test_sanitized NAME SANITIZER
test_sanitized() {
    local compiler=${CC:-gcc}
    local folder=$builds/$1-${compiler##*/}
    [[ $compiler != *clang* ]] || install_packages libclang-rt-dev
    require "$1: configuring" configure_stage "$folder" -DCMAKE_C_COMPILER="$compiler" -DTENURE_SANITIZE="$2" &&
        require "$1: the build" build "$folder" && test_build "$1" "$folder"
}

build_for_arm64() {
    local sysroot=$builds/arm64-sysroot
    install_packages gcc-aarch64-linux-gnu "gcc-$(system_gcc)-plugin-dev-aarch64-linux-gnu" libc6-dev-arm64-cross qemu-user
    unpack_packages arm64 "$sysroot" liburcu{8,-dev} libjemalloc{2,-dev} libjansson{4,-dev} libuv1{,-dev} \
        libcmocka{0,-dev} libc6 &&
        configure "$builds/arm64" --toolchain "$TENURE_ROOT/cmake/arm64.cmake" -DTENURE_SYSROOT="$sysroot" &&
        build "$builds/arm64" tenure_shared tenure_static tenure-stress library_tests
}

test_arm64() {
    local size
    require "arm64: the build" build_for_arm64 || return
    test_build arm64 "$builds/arm64" -L library
    for size in 16384 65536; do
        QEMU_PAGESIZE=$size test_build "arm64, $size-byte pages" "$builds/arm64" \
            -R '^(collector_(allocation|memory|stack|dead_stack)_test|stress_basics)$'
    done
}

run_stage() {
    case $1 in
    format) check format for_files '*.c *.h *.cpp *.hpp' clang-format --dry-run --Werror ;;
    shell) check shell for_files '*.sh run' shellcheck --external-sources ;;
    python) check python check_python ;;
    includes) check includes scripts/check_includes.sh ;;
    invariants) check invariants scripts/check_invariants.sh ;;
    tidy) check tidy tidy ;;
    gcc) check gcc build_with_gcc ;;
    clang) check clang build_with_clang ;;
    release) require "release: the build" build_with_gcc && test_build release "$builds/release" ;;
    tsan) test_sanitized tsan thread ;;
    asan) test_sanitized asan address ;;
    arm64) test_arm64 ;;
    esac
}

answer_help_and_version "$@"
stages=("$@")
(($#)) || stages=("${default_stages[@]}")
for stage in "${stages[@]}"; do
    [[ " ${all_stages[*]} " == *" $stage "* ]] || usage_error "no stage is called \"$stage\""
done

install_packages "${TEST_PACKAGES[@]}" clang-format clang-tidy jq shellcheck mypy
cd "$TENURE_ROOT" || exit
for stage in "${stages[@]}"; do
    say "$stage"
    started=$SECONDS
    run_stage "$stage"
    say "$stage took $((SECONDS - started)) s"
done

((${#failures[@]} == 0)) || printf 'FAILED %s\n' "${failures[@]}"
((skipped == 0)) || echo "$skipped skipped"
echo "$passed passed, ${#failures[@]} failed"
((${#failures[@]} == 0))
