#!/usr/bin/env bash
# Usage: scripts/demo.sh
#
# Installs what is missing, builds Tenure, runs one workload at default options and at fixed tenuring ages, and
# writes report.html in the build folder.
#
# Examples:
#   scripts/demo.sh
#   TENURE_BUILD=/tmp/tenure scripts/demo.sh
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

answer_help_and_version "$@"
(($# == 0)) || usage_error "unexpected argument \"$1\""

build_release tenure-bench tenure tenure_shared tenure_collections
cd "$TENURE_BUILD"
bin/tenure-bench demo --log demo.jsonl
bin/tenure report demo.jsonl -o report.html
say "Open $PWD/report.html in a browser"
