#!/usr/bin/env bash
# Usage: scripts/check_devtools.sh
#
# Checks that Chrome's DevTools blames the right objects in a snapshot, by running its own loader under Node.js 20 or
# later. The first run fetches that with npm, into the build folder.
#
# Example:
#   scripts/check_devtools.sh
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

answer_help_and_version "$@"
[[ $# -eq 0 ]] || usage_error "unexpected argument \"$1\""
command -v npm >/dev/null || die "this needs Node.js and npm"
build_release tenure_shared

mkdir -p "$TENURE_BUILD/devtools"
cd "$TENURE_BUILD/devtools"
npm install --prefix . --silent --no-audit --no-fund --ignore-scripts chrome-devtools-frontend@1.0.1705227 esbuild@0.28.2
cp "$TENURE_ROOT/tests/devtools/summary.mjs" .
cp "$TENURE_ROOT/tests/devtools/locales.js" node_modules/chrome-devtools-frontend/front_end/core/i18n/
node_modules/.bin/esbuild summary.mjs --bundle --platform=node --format=esm --log-level=error --outfile=bundle.mjs

cc "$TENURE_ROOT/tests/devtools/leaks.c" -I"$TENURE_ROOT/include" -L"$TENURE_BUILD" -ltenure -Wl,-rpath,"$TENURE_BUILD" \
    -o leaks
./leaks leaks.heapsnapshot
node bundle.mjs leaks.heapsnapshot
