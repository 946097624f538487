#!/usr/bin/env bash
# Runs three NATS servers and three members of a Winnow cluster on loopback, until
# Ctrl-C. Their data is in a temporary folder, which is then removed.
# PORT moves all twelve ports, which are PORT+1 to PORT+33.
set -euo pipefail
cd "$(dirname "$0")/../.."
port=${PORT:-7500}
dir=$(mktemp -d)
members=() servers=()

stop() {
  [ $# -eq 0 ] || { kill "$@" 2>/dev/null || true; wait "$@" 2>/dev/null || true; }
}
trap 'stop ${members[@]+"${members[@]}"}; stop ${servers[@]+"${servers[@]}"}; rm -rf "$dir"' EXIT
trap 'exit 0' INT TERM

echo "Building..."
go build -o "$dir/winnow" ./cmd/winnow
go build -o "$dir/nats-server" github.com/nats-io/nats-server/v2

list() { echo "${1}127.0.0.1:$((port + $2 + 1)),${1}127.0.0.1:$((port + $2 + 2)),${1}127.0.0.1:$((port + $2 + 3))"; }

for i in 1 2 3; do
  cat >"$dir/nats$i.conf" <<CONF
server_name: nats$i
listen: 127.0.0.1:$((port + 20 + i))
jetstream { store_dir: "$dir/nats$i", sync_interval: always }
cluster { name: winnow, listen: 127.0.0.1:$((port + 30 + i)), routes: [$(list nats:// 30)] }
CONF
  "$dir/nats-server" -c "$dir/nats$i.conf" 2>"$dir/nats$i.log" &
  servers+=($!)
done

# await WHAT LOG COMMAND...
await() {
  for _ in $(seq 300); do
    if "${@:3}" >/dev/null 2>&1; then return; fi
    sleep 0.2
  done
  echo "$1 has not started:" >&2
  tail "$2" >&2
  exit 1
}

for i in 1 2 3; do await "NATS server $i" "$dir/nats$i.log" grep "Server is ready" "$dir/nats$i.log"; done
for i in 1 2 3; do
  "$dir/winnow" serve --data "$dir/winnow$i" --nats "$(list nats:// 20)" \
    --listen "127.0.0.1:$((port + i))" --text-listen "127.0.0.1:$((port + 10 + i))" >"$dir/winnow$i.log" 2>&1 &
  members+=($!)
done
for i in 1 2 3; do
  await "Member $i" "$dir/winnow$i.log" grep "caught up" "$dir/winnow$i.log"
  echo "Member $i: http://127.0.0.1:$((port + i)), process ${members[i - 1]}"
done

cat <<TEXT
The logs are in $dir. Try these, and kill a member in between:

  $dir/winnow watch --server $(list "" 0) visits
  $dir/winnow put --server $(list "" 0) visits '{"\$inc": 1}'
TEXT
wait
