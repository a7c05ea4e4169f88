#!/usr/bin/env bash
# Searches every state of a Spin model.
#   check.sh COMPILER MODEL                  passes if no state breaks an invariant
#   check.sh COMPILER MODEL VARIANT REASON   passes if the broken VARIANT is rejected, and for REASON
set -euo pipefail

compiler=$1 model=$2 variant=${3:-} reason=${4:-}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp "$(dirname "$model")"/*.pml "$scratch"
cd "$scratch"

spin ${variant:+"-D$variant"} -a "$(basename "$model")"
"$compiler" -w -DSAFETY -o pan pan.c
./pan -n -m1000000 -w23 | tee result

if [[ $variant ]]; then
    grep -q "^pan:1: assertion violated $reason " result
else
    grep -q 'errors: 0$' result
    # A search that was cut short proves nothing.
    if grep -qE 'Search not completed|depth too small|out of memory' result; then
        exit 1
    fi
fi
