# shellcheck shell=bash
# Usage: source expect.sh PROGRAM
# Moves to a folder that lasts as long as the script.
program=$(realpath "$1")
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
cd "$scratch" || exit

# expect STATUS OUTPUT [ARGUMENT...]: OUTPUT is both streams, without the program's name before a message.
expect() {
    local output status=0
    output=$("$program" "${@:3}" 2>&1) || status=$?
    [[ $status == "$1" && ${output/"${program##*/}: "/} == "$2" ]] && return
    echo "${*:3} gave \"$output\" and status $status, not \"$2\" and $1"
    exit 1
}

# within SIZE COMMAND...: limits the heap, on either collector.
within() {
    GC_MAXIMUM_HEAP_SIZE=$1 TENURE_OPTIONS=${TENURE_OPTIONS:+$TENURE_OPTIONS,}max_heap=$1 "${@:2}"
}
