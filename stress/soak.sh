#!/usr/bin/env bash
# Usage: stress/soak.sh BUILD MINUTES [FIRST_SEED]
# Builds tenure-stress, then runs it with one seed after another, with 2 to 64 threads, heaps from
# 8 MB to 2 GB or of the default size, varied options and injected faults. Keeps the output of each
# run that fails, and ends with the total of every counter.
#
#   BUILD       release, tsan (GCC's), tsan-clang or asan; or the path of a tenure-stress to run as it is
#   MINUTES     a whole number; the last run may go on past it
#   FIRST_SEED  1 by default. A seed decides all the settings of its run
#
# Examples:
#   stress/soak.sh release 30
#   stress/soak.sh tsan-clang 5 1000
#
# Exit status: 0 if every run passed, 1 if one failed, 2 for a usage error.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../scripts/lib.sh"
answer_help_and_version "$@"

(($# == 2 || $# == 3)) || usage_error "expected a build, a number of minutes and perhaps a seed"
kind=$1 minutes=$2 seed=${3:-1}
[[ $minutes =~ ^[1-9][0-9]{0,5}$ ]] || usage_error "MINUTES must be a whole number above 0, not '$minutes'"
[[ $seed =~ ^(0|[1-9][0-9]{0,15})$ ]] || usage_error "FIRST_SEED must be a whole number, not '$seed'"

# The lengths share no factor, so successive seeds meet every combination.
THREADS=(2 8 3 64 4 16 32)
HEAPS=(8M 32M default 16M 256M 8M 64M default 32M 2G 12M 128M 24M)
FAULTS=("all" "all,flood=0,metadata=0" "yield=20,hold" "copy=50,degenerate=10,yield" "yield=2000")
VERIFY_EVERY=3
PATIENCE=300 # on a shared machine, a few verified cycles under ThreadSanitizer can take over a minute
LARGEST_FLOOD_MB=32 # filling a larger heap would take a sanitizer minutes

# build_stress SANITIZER COMPILER [PACKAGE...]
build_stress() {
    local folder=$TENURE_BUILD-soak-$kind
    install_packages "${BUILD_PACKAGES[@]}" "${@:3}"
    say "Building in $folder"
    configure "$folder" -DTENURE_SANITIZE="$1" -DCMAKE_C_COMPILER="$2" || die "could not configure $folder"
    build "$folder" tenure-stress || die "the build failed"
    program=$folder/bin/tenure-stress
}

case $kind in
release) build_stress "" gcc ;;
tsan) build_stress thread gcc ;;
tsan-clang) build_stress thread clang clang libclang-rt-dev ;;
asan) build_stress address gcc ;;
*)
    [[ -f $kind && -x $kind ]] || usage_error "BUILD must be release, tsan, tsan-clang, asan or a program, not '$kind'"
    program=$kind
    ;;
esac

export TSAN_OPTIONS=${TSAN_OPTIONS:-halt_on_error=1:second_deadlock_stack=1}
export ASAN_OPTIONS=${ASAN_OPTIONS:-detect_stack_use_after_return=1}
export UBSAN_OPTIONS=${UBSAN_OPTIONS:-print_stacktrace=1}

results=$(mktemp -d "$(dirname "$program")/soak.XXXXXX") || die "cannot make a folder beside $program"
: >"$results/passed"

# Sets `arguments` for a seed.
choose_arguments() {
    local heap=${HEAPS[$1 % ${#HEAPS[@]}]} faults=${FAULTS[$1 % ${#FAULTS[@]}]}
    [[ $heap == *M ]] && ((${heap%M} <= LARGEST_FLOOD_MB)) || faults+=,flood=0
    arguments=(--seed "$1" --threads "${THREADS[$1 % ${#THREADS[@]}]}" --heap "$heap" --faults "$faults"
        --vary --seconds 6 --overtime 120 --patience "$PATIENCE")
    (($1 % VERIFY_EVERY)) || arguments+=(--options verify=on)
    (($1 / 2 % 2)) || arguments+=(--operate)
}

runs=0 failures=0
for ((end = SECONDS + minutes * 60; SECONDS < end; seed++, runs++)); do
    choose_arguments "$seed"
    say "tenure-stress ${arguments[*]}"
    output=$results/seed-$seed.txt
    echo "$program ${arguments[*]}" >"$output"
    if "$program" "${arguments[@]}" >>"$output" 2>&1; then
        cat "$output" >>"$results/passed"
        rm "$output"
    else
        say "FAILED; see $output"
        failures=$((failures + 1))
    fi
done

awk 'NF == 2 && $1 ~ /^[a-z_]+\.[a-z_]+$/ { if (!($1 in total)) order[n++] = $1; total[$1] += $2 }
     END { for (i = 0; i < n; i++) printf "%-32s %.0f\n", order[i], total[order[i]] }' "$results/passed"
rm "$results/passed"
((failures == 0)) || die "$failures of $runs runs failed; their output is in $results"
rmdir "$results"
say "All $runs runs passed"
