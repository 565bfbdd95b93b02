#!/usr/bin/env bash
# Builds a git ref and the work tree in the same way, and runs the gate on the two.
# Usage: perf/against-ref.sh REF [flags of penstock perf]
set -euo pipefail
cd "$(dirname "$0")/.."

if ! commit=$(git rev-parse --quiet --verify --end-of-options "${1:-}^{commit}"); then
	echo "BASE must name a commit, as in: make perf BASE=main" >&2
	exit 1
fi
shift

tmp=$(mktemp -d)
trap 'rm -rf "$tmp"' EXIT
mkdir "$tmp/source"
git archive "$commit" | tar -x -C "$tmp/source"

export CGO_ENABLED=0
base="$tmp/penstock-${commit:0:12}" head="$tmp/penstock-work-tree"
go build -C "$tmp/source" -buildvcs=false -o "$base" ./cmd/penstock
go build -buildvcs=false -o "$head" ./cmd/penstock

# With this trap, the shell waits for the gate to clean up before it exits.
trap : INT TERM
"$head" perf --base "$base" "$@"
