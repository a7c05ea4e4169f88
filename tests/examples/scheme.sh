#!/usr/bin/env bash
# Usage: scheme.sh SCHEME [ephemerons]
# Runs the tests in scheme/. Anything printed, such as a collector's warning, fails them.
set -euo pipefail
tests=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/examples/expect.sh
source "$tests/expect.sh" "$1"

ulimit -n 128
within 16M expect 0 '' "$tests/scheme/all.scm" "${@:2}"
within 4M expect 0 '' "$tests/scheme/exhaustion.scm"
