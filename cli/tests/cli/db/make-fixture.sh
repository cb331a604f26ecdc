#!/usr/bin/env bash
# Packs the data folder of a group that has been stopped once, and then killed.
# A released fixture never changes: a new format gets a new file.
#
# Usage: make-fixture.sh BISIM FREE_PORT OUT.tar.gz
set -euo pipefail
bisim=$(realpath "$1") port=$2 out=$(realpath "$3")
scratch=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -r "$scratch"' EXIT
cd "$scratch"

start() {
    rm -f ready
    "$bisim" db cluster --port "$port" --data-dir data --timeout 10000 --json >ready &
    until [ -s ready ]; do kill -0 $! && sleep 0.1 || exit; done
}

start
{
    for at in {1..300}; do echo "SET k$at v$at"; done
    echo 'SET "" ""'
    echo 'SET "\x00\xff\r\n" "\xff\x00"'
    echo "SET long $(printf 'x%.0s' {1..20000})"
    echo 'ONCE first INCRBY n 5'
} | redis-cli -c -p "$port" >/dev/null
kill $!
wait

start
printf '%s\n' 'DEL k1' MULTI 'ONCE second' 'INCRBY n 2' 'GET none' EXEC | redis-cli -c -p "$port" >/dev/null
grep -o '"pid":[0-9]*' ready | cut -d: -f2 | xargs kill -9 $!
wait
tar --sort=name --owner=0 --group=0 --numeric-owner -c data | gzip -9n >"$out"
