#!/usr/bin/env bash
# Usage: cores.sh TENURE_CORES
# Whatever the shape of the live data, marking and the whole cycle keep most of eight workers busy.
set -euo pipefail
"$1" 32 8 | tee /dev/stderr | awk -F '|' '$3 == 8 { rows++; busy += $4 >= 6 && $9 >= 6 } END { exit !(rows == 4 && busy == 4) }'
