#!/bin/bash
# Sourced by `run`: the status and the load, as the container $client has them.
# shellcheck disable=SC2034,SC2154 # The files of this folder share their variables.

regrow() { docker exec "$client" regrow "$@"; }
read_status() { status=$(regrow status --json 2>/dev/null) || true; }

# field [SECTION] NAME: from the status last read.
field() {
  local pattern="\"${2:-$1}\":\"?([^\",}]*)"
  (($# == 1)) || pattern="\"$1\":[{][^}]*$pattern"
  [[ $status =~ $pattern ]] && echo "${BASH_REMATCH[1]}"
}

# status_is VALUE [SECTION] NAME
status_is() { read_status && [[ $(field "${@:2}") == "$1" ]]; }
is_whole() { status_is true protected && [[ $(field restore state) == idle ]]; }
is_ready() { is_whole && [[ $(field survives_next_failure) == true ]]; }
await() { wait_until 120 "$@"; }

# Sets $serving and $idle to the names of the nodes, and $epoch, from the status last read.
note_roles() {
  serving=$(field node name) epoch=$(field node epoch) idle=standby
  [[ $serving == node ]] || idle=node
}

acknowledged() { docker exec "$client" sh -c 'wc -l <ledger'; }
has_acknowledged() { (($(acknowledged) >= $1)); }
await_commits() { await "commits go on $1" has_acknowledged $(($(acknowledged) + commits_per_step)); }

start_load() {
  docker exec "$client" sh -c 'echo $$ >load.pid; exec regrow tpcc run --clients 8 --seconds 900 --ledger ledger --json' \
    >"$scratch/load.json" 2>"$scratch/load.errors" &
  load=$!
  await_commits "before the fault"
}

# Sets $failed, the number of attempts that failed, deadlocks aside, and $gap_ms, the longest time without a commit.
stop_load() {
  docker exec "$client" sh -c 'kill -INT "$(cat load.pid)"'
  wait "$load" || die "The TPC-C client failed."
  local status
  status=$(<"$scratch/load.json")
  failed=$(($(field errors) + $(field other_retries))) gap_ms=$(field longest_pause_ms)
}
