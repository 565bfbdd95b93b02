#!/usr/bin/env bash
# Takes each guard of the store's history out in turn, and checks that the simulation then fails.
# Usage: test/guards.sh [PATTERN], from the repository's root. The work tree is not changed.
set -euo pipefail
only=${1:-.}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unneeded=()

# without NAME FILE EDIT builds the simulation with a sed script applied to one file.
without() {
	local name=$1 file=$PWD/dataplane/internal/$2
	[[ $name =~ $only ]] || return 0
	sed -E "$3" "$file" >"$scratch/edited.go"
	if cmp -s "$file" "$scratch/edited.go"; then
		echo "$name: the edit no longer fits $2" >&2
		exit 1
	fi
	printf '{"Replace": {"%s": "%s"}}' "$file" "$scratch/edited.go" >"$scratch/overlay.json"
	go test -c -vet=off -overlay "$scratch/overlay.json" -o "$scratch/simulation" ./dataplane/internal/simulation
	if "$scratch/simulation" -test.run OperatorMakes -seeds 1800 >"$scratch/log"; then
		unneeded+=("$name")
	else
		echo "without $name: $(grep -m1 -o 'seed [0-9]*: .\{1,100\}' "$scratch/log")"
	fi
}

without "marks" history/mark.go 's/^func writeMark.*/&\nif m.number > 0 { return nil }/'
without "the check before a start" engine/inspect.go 's/found.refusal\(\); err != nil/found.refusal(); false/'
without "the refusal of empty metadata" engine/inspect.go 's/return errEmptyMetadata/return nil/'
without "outvoting" engine/inspect.go 's/!found.sound\(\) && len\(others\) > 0/false/'
without "the check of a returning drive" history/drives.go 's/p.judge\(m\) == ahead/false/'
without "the hold" history/hold.go 's/g.hold.Swap\(h\)/g.hold.Swap(nil)/; s/Preserve\(h != nil\)/Preserve(false)/'
without "the hold on commits" history/hold.go 's/^\tif g.bookkeeping\(b\)/\tif true/'
without "the barrier" history/permit.go 's/g.advance\(through\)/g.Held()/'
without "the quarantine" stripe/quarantine.go 's/t.seen.cleared \|\| t.drive.OutOfSpace\(\)/true/'
without "keeping superseded mirrors" engine/engine.go 's/Superseded: drive.SupersededName/Superseded: ""/'
without "keeping replaced metadata" history/drives.go 's/files.Rename\(drive.MetaName, (.*)\); err/errors.Join(disk.RemoveAll(files, drive.MetaName), files.Mkdir(\1)); err/'

if ((${#unneeded[@]})); then
	printf 'the simulation passes without %s\n' "${unneeded[@]}" >&2
	exit 1
fi
