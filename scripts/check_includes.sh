#!/usr/bin/env bash
# Usage: scripts/check_includes.sh [FOLDER]
#
# Checks that each folder includes only those below it, and names every line that does not; and that no modules
# include each other in a circle. A module is a source file with its header. FOLDER is the top of the source tree,
# and this checkout by default.
#
# Example:
#   scripts/check_includes.sh
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

answer_help_and_version "$@"
[[ $# -le 1 && -d ${1:-.} ]] || usage_error "expected one folder, not \"$*\""
cd "${1:-$TENURE_ROOT}"

# Lowest first. Folders that share a level do not include each other.
levels='include base base/options census formats,policies heap threads marking,evacuation'
levels+=' collector/verification collector/observation collector/pacing collector/tenuring collector mutator'
levels+=' collections bench,examples,stress,tools,plugins tests'

# shellcheck disable=SC2016 # the dollars are awk's
source_files '*.c' '*.h' '*.cpp' | xargs -0 awk -v levels="$levels" '
    BEGIN {
        count = split(levels, groups, " ")
        for (i = 1; i <= count; i++)
            for (j = split(groups[i], names, ","); j > 0; j--)
                level[names[j]] = i
    }
    function complain(why) { printf "%s:%d: %s\n", FILENAME, FNR, why; failed = 1 }
    # A subfolder belongs to its parent, unless it has a level of its own.
    function folder(path,    parts) {
        split(path, parts, "/")
        return (parts[1] "/" parts[2]) in level ? parts[1] "/" parts[2] : parts[1]
    }
    FNR == 1 {
        from = folder(FILENAME)
        if (!(from in level)) complain(from "/ has no place in the order of folders")
    }
    /^[ \t]*#[ \t]*include[ \t]*["<].*\// && from in level {
        to = $0; sub(/^[^"<]*["<](\.\.?\/)*/, "", to); to = folder(to)
        if (!(to in level) || to == from || to == "include") next
        if (from == "bench" && /"base\/options\/number.h"/) next # the one parser of sizes, which stands alone
        if (from == "bench" || from == "examples" || from == "collections") complain(from "/ may use only the public header")
        else if (level[to] >= level[from]) complain(from "/ may not include " to "/")
    }
    END { exit failed }' || die "some includes point the wrong way"

# shellcheck disable=SC2016
source_files '*.c' '*.h' '*.cpp' '*.hpp' | xargs -0 awk '
    function module(path) { sub(/\.[a-z]+$/, "", path); return path }
    /^[ \t]*#[ \t]*include[ \t]*"/ {
        to = $0; sub(/^[^"]*"/, "", to); sub(/".*/, "", to)
        if (to !~ /\//) { folder = FILENAME; sub(/[^\/]*$/, "", folder); to = folder to }
        print module(FILENAME), module(to)
    }' | tsort >/dev/null || die "some modules include each other in a circle"
