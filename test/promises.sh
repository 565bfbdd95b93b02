#!/usr/bin/env bash
# Compares the work tree with a release: its exported Go API must be compatible, and
# the files that stand for the release must be as they were first committed.
# Usage: test/promises.sh APIDIFF COMMIT
set -euo pipefail
cd "$(dirname "$0")/.."
apidiff=$1 release=$2

if ! git rev-parse --quiet --verify "$release^{commit}" >/dev/null; then
	echo "this clone lacks the release, commit $release; run git fetch --unshallow" >&2
	exit 1
fi
tmp=$(mktemp -d)
trap 'wait; rm -rf "$tmp"' EXIT

# export_api writes the API of the module in the current folder to a file.
export_api() { "$apidiff" -m -w "$1" "$(go list -m)"; }

incompatible_changes() {
	# apidiff succeeds whatever it finds, and names each internal package on standard error.
	"$apidiff" -m -incompatible "$tmp/release.api" "$tmp/work-tree.api" 2>"$tmp/errors" ||
		{ cat "$tmp/errors" >&2 && return 1; }
}

# first_fixtures lists the blob and the path of each fixture that is the release's own or was added for it.
first_fixtures() {
	git ls-tree -r "$release" test/testdata | awk '{ print $3, $4 }'
	git log --reverse --no-renames --diff-filter=A --raw --no-abbrev --format= "$release..HEAD" -- 'test/testdata/release-*' |
		awk 'NF && !seen[$6]++ { print $4, $6 }'
}

rewritten_fixtures() {
	first_fixtures | while read -r blob path; do
		if [[ ! -f $path || $(git hash-object "$path") != "$blob" ]]; then
			echo "- $path"
		fi
	done
}

mkdir "$tmp/release"
git archive "$release" | tar -x -C "$tmp/release"
(cd "$tmp/release" && export_api "$tmp/release.api") &
export_api "$tmp/work-tree.api"
wait $!
changes=$(incompatible_changes)
fixtures=$(rewritten_fixtures)

if [[ -n $changes ]]; then
	printf 'These changes break Go programs that were written against %s:\n%s\n' "$release" "$changes" >&2
fi
if [[ -n $fixtures ]]; then
	printf 'These fixtures were changed or removed. Put them back, and add new ones instead:\n%s\n' "$fixtures" >&2
fi
[[ -z $changes && -z $fixtures ]]
