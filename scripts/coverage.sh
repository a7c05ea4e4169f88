#!/usr/bin/env bash
# Usage: scripts/coverage.sh
#
# Runs the tests, prints the line coverage of each of the library's files, and fails if the total is under 90%.
# The lines themselves are in coverage/report/index.html under the build folder.
#
# Example:
#   scripts/coverage.sh
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

answer_help_and_version "$@"
(($# == 0)) || usage_error "unexpected argument \"$1\""

install_packages "${TEST_PACKAGES[@]}" gcovr
folder=$TENURE_BUILD/coverage
configure "$folder" -DCMAKE_C_COMPILER=gcc -DCMAKE_C_FLAGS='--coverage -fprofile-update=atomic'
build "$folder"
find "$folder" -name '*.gcda' -delete
status=0
run_ctest "$folder" || status=1

# Only the library's two builds, plain and with faults, keep their objects in the top CMakeFiles.
mkdir -p "$folder/report"
gcovr --root "$TENURE_ROOT" "$folder"/CMakeFiles/tenure_{objects,faults}.dir --txt - \
    --html-details "$folder/report/index.html" --fail-under-line 90 || die "line coverage is under 90%, or gcovr failed"
((status == 0)) || die "some tests failed"
