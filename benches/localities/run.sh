#!/usr/bin/env bash
# Measures how memory grows with the number of localities, when few of their files can be open.
#
# It needs awk and GNU time. KDBC names a kdbc to use instead of building one.
set -euo pipefail
export LC_ALL=C

root=$(cd "$(dirname "$0")/../.." && pwd)
if [[ -z ${KDBC:-} ]]; then
    cargo build --release -p kdbc --manifest-path "$root/Cargo.toml"
    KDBC=$root/target/release/kdbc
fi
mkdir -p "$root/target"
work=$(mktemp -d "$root/target/localities-bench.XXXXXX")
trap 'rm -rf "$work"' EXIT
"$KDBC" build "$root/benches/localities/sites.kdb" -o "$work/program"
cd "$work"
program=program/bin/sites

# The peak resident MiB of a command.
peak() {
    /usr/bin/time -f '%M' -o peak.log "$@" >/dev/null 2>errors || { cat errors >&2; exit 1; }
    awk '{ printf "%.1f", $1 / 1024 }' peak.log
}

echo '| Localities | Peak MiB: add-locality | a write at each | the same with one malloc arena |'
echo '|--:|--:|--:|--:|'
ulimit -n 256
for size in 125 500 2000; do
    rm -rf data
    seq -f 'site%g' "$size" >sites.csv
    mapfile -t sites <sites.csv
    adding=$(peak $program add-locality "${sites[@]}" --like shop --data data)
    $program import Sites@shop sites.csv --data data 2>/dev/null
    visit=("$program" call visit --data data)
    echo "| $size | $adding | $(peak "${visit[@]}") | $(peak env MALLOC_ARENA_MAX=1 "${visit[@]}") |"
done
