#!/usr/bin/env bash
# Compares `import` with `.import` in the sqlite3 shell, and measures how memory
# grows with the file and with the number of localities.
#
#   benches/import/run.sh [ROWS [ROUNDS]]
#
# It needs the sqlite3 shell, awk and GNU time. KDBC names a kdbc to use instead of building one.
set -euo pipefail
export LC_ALL=C

rows=${1:-1000000}
rounds=${2:-5}
root=$(cd "$(dirname "$0")/../.." && pwd)
if [[ -z ${KDBC:-} ]]; then
    cargo build --release -p kdbc --manifest-path "$root/Cargo.toml"
    KDBC=$root/target/release/kdbc
fi
# Not in /tmp, which may be in memory, where a sync costs nothing.
mkdir -p "$root/target"
work=$(mktemp -d "$root/target/import-bench.XXXXXX")
trap 'rm -rf "$work"' EXIT
"$KDBC" build "$root/benches/import/orders.kdb" -o "$work/program"
cd "$work"
orders=program/bin/orders

generate() {
    awk -v rows="$1" 'BEGIN {
        print "id,customer,item,cents,note"
        for (n = 1; n <= rows; n++)
            printf "%d,customer %d,item %d,%d,%s\n", n, n * 7919 % 200003, n % 997, n * 31 % 100000,
                n % 10 ? "no remarks" : "\"leave at the door, \"\"gently\"\"\""
    }'
}

# Appends the wall seconds, user and system seconds and peak KiB of a command to a file.
measure() {
    local log=$1
    shift
    /usr/bin/time -f '%e %U %S %M' -a -o "$log" "$@" >/dev/null 2>errors || { cat errors >&2; exit 1; }
}

# The median of an awk expression over a file's lines.
median() {
    awk "{ print $2 }" "$1" | sort -g | awk '{ all[NR] = $1 } END { print all[int((NR + 1) / 2)] }'
}

# Both sides start from the same empty database, in WAL mode.
fresh() {
    rm -rf data
    $orders run --data data
    sync
}

digest() {
    sqlite3 data/shop.sqlite "SELECT * FROM [$1] ORDER BY _rowid_" | cksum
}

compare() {
    local label=$1 table=$2 durability=$3 before=${4:-} after=${5:-} ours
    rm -f ours.log theirs.log
    # The two take turns, so that a change in the machine's load falls on both.
    for ((round = 0; round < rounds; round++)); do
        fresh
        measure ours.log $orders import "$table@shop" rows.csv --data data --durability "$durability"
        ours=$(digest "$table")
        fresh
        measure theirs.log sqlite3 -bail data/shop.sqlite "PRAGMA synchronous = $durability" "BEGIN; $before" \
            ".import --csv --skip 1 rows.csv $table" "$after; COMMIT"
        [[ $(digest "$table") == "$ours" ]] || { echo "the two stored different rows" >&2; exit 1; }
    done
    paste -d ' ' ours.log theirs.log >both.log
    # shellcheck disable=SC2016 # The expressions are awk's.
    printf '| %s | %s | %.2f (%.2f) | %.2f (%.2f) | %.2f (%.2f) |\n' "$label" "$durability" \
        "$(median both.log '$1')" "$(median both.log '$2 + $3')" \
        "$(median both.log '$5')" "$(median both.log '$6 + $7')" \
        "$(median both.log '$5 / $1')" "$(median both.log '($6 + $7) / ($2 + $3)')"
}

peak() {
    rm -f peak.log
    measure peak.log "$@"
    awk '{ printf "%.1f", $4 / 1024 }' peak.log
}

generate "$rows" >rows.csv
echo "$rows rows, $(wc -c <rows.csv) bytes; sqlite3 $(sqlite3 --version | cut -d ' ' -f 1); medians of $rounds rounds"
echo
echo '| Table | Durability | import: wall (CPU) s | sqlite3: wall (CPU) s | sqlite3 / import |'
echo '|---|---|--:|--:|--:|'
compare 'No index' Plain full
compare 'No index' Plain normal
compare 'One index' Indexed full
# The compiler chooses the index, so the shell rebuilds whichever the program made.
fresh
index() {
    sqlite3 data/shop.sqlite "SELECT $1 FROM sqlite_schema WHERE type = 'index' AND tbl_name = 'Indexed'"
}
compare 'One index, which sqlite3 drops and rebuilds' Indexed full "DROP INDEX \"$(index name)\"" "$(index sql)"

echo
echo '| Rows | Peak MiB: CSV | CSV with an index | JSON | export |'
echo '|--:|--:|--:|--:|--:|'
for size in $((rows / 10)) "$rows" $((rows * 4)); do
    generate "$size" >rows.csv
    fresh
    csv=$(peak $orders import Plain@shop rows.csv --data data)
    indexed=$(peak $orders import Indexed@shop rows.csv --data data)
    $orders export Plain@shop --data data --format json >rows.json
    json=$(peak $orders import Plain@shop rows.json --data data --replace)
    echo "| $size | $csv | $indexed | $json | $(peak $orders export Plain@shop --data data) |"
done

echo
echo '| Localities | Peak MiB: add-locality | a write at each | the same with one malloc arena |'
echo '|--:|--:|--:|--:|'
ulimit -n 256
for size in 125 500 2000; do
    fresh
    seq -f 'site%g' "$size" >sites.csv
    mapfile -t sites <sites.csv
    adding=$(peak $orders add-locality "${sites[@]}" --like shop --data data)
    $orders import Sites@shop sites.csv --data data 2>/dev/null
    visit=("$orders" call visit --data data)
    echo "| $size | $adding | $(peak "${visit[@]}") | $(peak env MALLOC_ARENA_MAX=1 "${visit[@]}") |"
done
