#!/usr/bin/env bash
# Runs three nodes and a PostgreSQL on loopback until Ctrl-C. Their data lasts.
# Usage: try.sh BINARY FOLDER. PORT is the first of ten ports, and PGBIN holds initdb.
set -euo pipefail
binary=$1
port=${PORT:-9000}
database_port=$((port + 9))

fail() { printf '%s\n' "$@" >&2; exit 1; }
random_hex() { od -An -N"$1" -tx1 /dev/urandom | tr -d ' \n'; }

if [[ -z ${PGBIN:-} ]]; then
	initdb=$(compgen -G '/usr/lib/postgresql/[1-9][0-9]/bin/initdb' | sort | tail -n 1 || command -v initdb || true)
	PGBIN=${initdb%/*}
fi
[[ -x $PGBIN/initdb ]] || fail "PostgreSQL is not installed. On Debian or Ubuntu: apt-get install postgresql" \
	"Elsewhere, install its server package, and put initdb on the PATH or name its folder in PGBIN."

mkdir -p "$2"
dir=$(cd "$2" && pwd)
if [[ ! -e $dir/credentials ]]; then
	(umask 077 && printf 'export PENSTOCK_ACCESS_KEY=%s\nexport PENSTOCK_SECRET_KEY=%s\n' "$(random_hex 10)" "$(random_hex 20)" >"$dir/credentials" &&
		printf 'export PENSTOCK_CLUSTER_SECRET=%s\npassword=%s\n' "$(random_hex 32)" "$(random_hex 16)" >"$dir/secrets")
fi
. "$dir/credentials"
. "$dir/secrets"
export PENSTOCK_METADATA="postgres://penstock:$password@127.0.0.1:$database_port/postgres?sslmode=disable"

# PostgreSQL refuses to run as root.
as_owner=(env)
if ((EUID == 0)); then
	owner=$(id -un postgres 2>/dev/null || echo nobody)
	as_owner=(setpriv --reuid "$owner" --regid "$(id -g "$owner")" --clear-groups)
fi

make_database() {
	if [[ -L $dir/postgres ]] || ! "${as_owner[@]}" test -x "$dir"; then
		[[ -L $dir/postgres ]] || ln -s "$(mktemp -d /var/tmp/penstock-postgres-XXXXXX)" "$dir/postgres"
		echo "PostgreSQL's user cannot enter $dir, so its data is in $(readlink "$dir/postgres")."
	else
		mkdir -p -m 700 "$dir/postgres"
	fi
	data=$(cd -P "$dir/postgres" && pwd)/data
	[[ ! -e $data ]] || return 0
	echo "$password" >"$dir/postgres/password"
	((EUID != 0)) || chown -R "$owner" "$dir/postgres/"
	(cd "$dir/postgres" && "${as_owner[@]}" "$PGBIN/initdb" -D "$data" -U penstock --pwfile password -A scram-sha-256 --locale=C -E UTF8 >/dev/null)
}

nodes=()
postgres=
stop() {
	trap '' INT TERM HUP
	if ((${#nodes[@]})); then
		kill "${nodes[@]}" 2>/dev/null || true
		kill -CONT "${nodes[@]}" 2>/dev/null || true
		wait "${nodes[@]}" 2>/dev/null || true
	fi
	[[ -z $postgres ]] || kill -INT "$postgres" 2>/dev/null || true
	wait 2>/dev/null
}
trap stop EXIT
trap 'exit 0' INT TERM HUP

# await PID LOG COMMAND... repeats the command until it succeeds.
await() {
	local pid=$1 log=$2 limit=$((SECONDS + 60))
	shift 2
	until "$@" >/dev/null 2>&1; do
		kill -0 "$pid" 2>/dev/null && ((SECONDS < limit)) || fail "The cluster did not start. $log ends:" "$(tail -n 5 "$log")"
		sleep 0.2
	done
}
writable() { "$binary" admin status --json --endpoint "http://127.0.0.1:$1" | grep '"writable": true'; }

make_database
# With job control Ctrl-C reaches only this script, which stops the nodes before their database.
set -m
(cd / && exec "${as_owner[@]}" "$PGBIN/postgres" -D "$data" -h 127.0.0.1 -p "$database_port" -k '') >"$dir/postgres.log" 2>&1 &
postgres=$!
set +m
await "$postgres" "$dir/postgres.log" grep 'ready to accept' "$dir/postgres.log"
set -m
for n in 0 1 2; do
	first=$((port + 3 * n))
	"$binary" serve --erasure 4+2 --listen "127.0.0.1:$first" --admin-listen "127.0.0.1:$((first + 1))" \
		--peer-listen "127.0.0.1:$((first + 2))" "$dir/node$((n + 1))"/d{1,2} >"$dir/node$((n + 1)).log" 2>&1 &
	nodes+=($!)
done
set +m
for n in 0 1 2; do await "${nodes[n]}" "$dir/node$((n + 1)).log" grep Endpoint: "$dir/node$((n + 1)).log"; done
for n in 0 1 2; do await "${nodes[n]}" "$dir/node$((n + 1)).log" writable $((port + 3 * n + 1)); done

printf '\nThree nodes of two drives at 4+2. Data and logs are in %s.\n\n' "$dir"
for n in 0 1 2; do
	echo "  Node $((n + 1)):      http://127.0.0.1:$((port + 3 * n)), admin port $((port + 3 * n + 1)), process ${nodes[n]}"
done
cat <<EOF
  PostgreSQL:  127.0.0.1:$database_port, without a standby

Try it, in another terminal:

  . $(printf %q "$dir/credentials")
  export AWS_ACCESS_KEY_ID=\$PENSTOCK_ACCESS_KEY AWS_SECRET_ACCESS_KEY=\$PENSTOCK_SECRET_KEY AWS_DEFAULT_REGION=us-east-1
  aws --endpoint-url http://127.0.0.1:$port s3 mb s3://demo
  aws --endpoint-url http://127.0.0.1:$((port + 6)) s3 cp README.md s3://demo/
  kill -9 ${nodes[2]}    # node 3
  aws --endpoint-url http://127.0.0.1:$((port + 3)) s3 cp s3://demo/README.md -
  $binary admin node list --endpoint http://127.0.0.1:$((port + 1))

Ctrl-C stops everything.
EOF
wait "$postgres"
