#!/usr/bin/env bash
# Usage: examples/cached/compare.sh [--seconds N] [--rounds N] [--threads N] [--megabytes N] [--sets N]
#        [--bytes N] [--ages A,B]
#
# Runs memcached and tenure-cached, with the default and with fixed-age tenuring, in turn on loopback, under
# memcaslap's gets and sets. Each is overfilled first, so that it evicts and collects throughout.
# Prints the medians of the rounds.
#
#   --seconds N     of load in each run (default 5)
#   --rounds N      runs of each server (default 5)
#   --threads N     each server's -t (default 2)
#   --megabytes N   each server's -m (default 64)
#   --sets N        the percentage of requests that are sets, under 100 (default 10)
#   --bytes N       in each value (default 1024)
#   --ages A,B      the fixed tenuring ages to run (default 7)
#
# Examples:
#   examples/cached/compare.sh
#   examples/cached/compare.sh --seconds 2 --rounds 1 --bytes 32768 --ages 0,4,15
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../../scripts/lib.sh"

answer_help_and_version "$@"
declare -A setting=([--seconds]=5 [--rounds]=5 [--threads]=2 [--megabytes]=64 [--sets]=10 [--bytes]=1024 [--ages]=7)
while (($#)); do
    [[ $1 && ${setting[$1]:-} ]] || usage_error "unknown option \"$1\""
    if [[ $1 == --ages ]]; then
        [[ ,${2:-} =~ ^(,([0-9]|1[0-5]))+$ ]] || usage_error "$1 takes ages from 0 to 15, with commas between"
    else
        [[ ${2:-} =~ ^[1-9][0-9]{0,5}$ ]] || usage_error "$1 takes a whole number above 0"
    fi
    setting[$1]=$2
    shift 2
done
((${setting[--sets]} < 100)) || usage_error "--sets must be under 100"
seconds=${setting[--seconds]} rounds=${setting[--rounds]} bytes=${setting[--bytes]}
flags=(-l 127.0.0.1 -t "${setting[--threads]}" -m "${setting[--megabytes]}")

install_packages memcached libmemcached-tools
build_release tenure-cached

scratch=$(mktemp -d)
server=''
trap '[[ ! $server ]] || kill "$server"; rm -rf "$scratch"' EXIT

printf 'key\n64 64 1\nvalue\n%d %d 1\ncmd\n0 0.%02d\n1 0.%02d\n' \
    "$bytes" "$bytes" "${setting[--sets]}" $((100 - ${setting[--sets]})) >"$scratch/mix"

# Sets `server` and `port`. Each server picks a free port and says which, so the load can reach no other.
start_server() {
    local announcement=$scratch/port options=policy=${1/-/,tenuring_age=} try
    rm -f "$announcement"
    if [[ $1 == memcached ]]; then
        MEMCACHED_PORT_FILENAME=$announcement memcached -u "$(id -un)" -p -1 "${flags[@]}" &
    else
        TENURE_OPTIONS=$options,${TENURE_OPTIONS:-} "$TENURE_BUILD/bin/tenure-cached" -p 0 "${flags[@]}" >"$announcement" &
    fi
    server=$!
    for ((try = 0; try < 100; try++)); do
        sleep 0.05
        port=$(grep -Eos -m1 '[0-9]+$' "$announcement") && return
    done
    die "the $1 server did not start"
}

# Stores three times what fits, and waits until the server has read it all.
overfill() {
    {
        awk -v count=$((3 * 1048576 * ${setting[--megabytes]} / bytes)) -v bytes="$bytes" 'BEGIN {
            for (value = "x"; length(value) < bytes;) value = value value
            value = substr(value, 1, bytes)
            for (i = 0; i < count; i++) printf "set %064d 0 0 %d noreply\r\n%s\r\n", i, bytes, value
            printf "version\r\n" }' >&3
        read -r -t 60 _ <&3
    } 3<>"/dev/tcp/127.0.0.1/$port"
}

# Prints requests a second, then p99, p99.9 and the maximum in microseconds, then the share of gets that hit.
# memcaslap counts latencies in buckets that double, so each percentile is interpolated within its bucket.
read_memcaslap() {
    awk '
        function percentile(share,    bucket, below) {
            for (bucket = 0; below + counts[bucket] < share * total; bucket++)
                below += counts[bucket]
            return 2 ^ (bucket - 1) * (1 + (share * total - below) / counts[bucket])
        }
        /Statistics \(/ { overall = /^Total/ }
        overall && /Max:/ { max = $2 }
        overall && /^ *[0-9]+:/ { for (i = 2; i <= NF; i++) { counts[$1 + i - 2] = $i; total += $i } }
        /^cmd_get:/ { gets = $2 }
        /^get_misses:/ { misses = $2 }
        /^Run time:/ { rate = $7 }
        END {
            if (!rate || !total || !gets) exit 1
            print rate, percentile(0.99), percentile(0.999), max, 100 * (1 - misses / gets)
        }'
}

measure() {
    local figures
    start_server "$1"
    overfill || die "could not fill the $1 server"
    figures=$(timeout $((seconds + 30)) memcaslap -s "127.0.0.1:$port" -F "$scratch/mix" -T 1 -c 32 \
        -t "${seconds}s" -S "${seconds}s" | read_memcaslap) || die "memcaslap failed against $1"
    echo "$figures $(awk '/^VmHWM/ { print $2 / 1024 }' "/proc/$server/status")" >>"$scratch/$1"
    kill "$server"
    wait "$server" || die "the $1 server ended badly"
    server=''
}

# median SERVER COLUMN
median() {
    cut -d' ' -f"$2" "$scratch/$1" | sort -g | awk '{ v[NR] = $1 } END { print (v[int((NR + 1) / 2)] + v[int(NR / 2) + 1]) / 2 }'
}

IFS=, read -ra ages <<<"${setting[--ages]}"
names=(memcached sites "${ages[@]/#/fixed-}")
for ((round = 1; round <= rounds; round++)); do
    for name in "${names[@]}"; do
        measure "$name"
        say "round $round of $rounds: $name served $(tail -n1 "$scratch/$name" | cut -d' ' -f1) requests a second"
    done
done

printf '%-18s %10s %6s %9s %9s %9s %7s %13s\n' server requests/s ratio 'p99 us' 'p99.9 us' 'max us' 'hits %' 'peak RSS MiB'
for name in "${names[@]}"; do
    for column in 1 2 3 4 5 6; do median "$name" "$column"; done | paste -s |
        awk -v name="$name" -v base="$(median memcached 1)" '{
            printf "%-18s %10d %6.2f %9d %9d %9d %7.1f %13.1f\n", (name == "memcached" ? "" : "tenure, ") name,
                $1, $1 / base, $2, $3, $4, $5, $6 }'
done
