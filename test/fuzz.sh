#!/bin/sh
# Usage: test/fuzz.sh PATTERN DURATION, from the repository's root.
# Runs the fuzz targets one by one, since go test takes only one at a time.
set -u
targets=$(grep -rHo --include='*_test.go' '^func Fuzz[A-Za-z0-9_]*' . |
	sed 's|/[^/]*:func |:|' | awk -F: -v pattern="$1" '$2 ~ pattern' | sort)
if [ -z "$targets" ]; then
	echo "no fuzz target matches $1" >&2
	exit 1
fi
failed=
for target in $targets; do
	echo "== $target"
	go test "${target%:*}" -run '^$' -fuzz "^${target#*:}\$" -fuzztime "$2" || failed="$failed $target"
done
if [ -n "$failed" ]; then
	echo "failed:$failed" >&2
	exit 1
fi
