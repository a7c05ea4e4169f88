#!/usr/bin/env bash
# Usage: scripts/check_invariants.sh [FOLDER]
#
# Checks that each invariant that the code asserts is stated once, in a comment that begins "Invariant NAME:", and
# that each one stated is asserted, or named by the verifier. FOLDER is the top of the source tree, and this
# checkout by default.
#
# Example:
#   scripts/check_invariants.sh
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

answer_help_and_version "$@"
[[ $# -le 1 && -d ${1:-.} ]] || usage_error "expected one folder, not \"$*\""
cd "${1:-$TENURE_ROOT}"

name='[a-z]+\.[a-z_]+'

# names_after PATTERN: the names that follow it in the source, sorted.
names_after() {
    source_files '*.c' '*.h' | grep -zv '^base/invariant\.h$' | xargs -0 cat | { grep -oP "$1\\K$name" || true; } | sort
}

diff <(names_after 'Invariant ') <(names_after '(ASSERT(_HOT)?\(|Verifies )' | uniq) ||
    die "those marked < are stated twice or never checked, and those marked > are never stated"
