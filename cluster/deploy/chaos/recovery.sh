#!/bin/bash
# Sourced by `run`: the faults that test restarts, restores and an operator's takeover.
# shellcheck disable=SC2034,SC2154 # The files of this folder share their variables.

has_restarted() { (($(inspect "$1" '{{.RestartCount}}') > $2)); }

# Docker restarts a container whose process died, but not one that it was told to kill.
crash() {
  local service=${1/node/$serving} restarts
  restarts=$(inspect "$service" '{{.RestartCount}}')
  # The daemon is the only child of the container's init. This command may die with the container.
  docker exec "$(container_of "$service")" sh -c 'kill -KILL $(grep -ls "^PPid:.1$" /proc/[0-9]*/status | cut -d/ -f3)' ||
    true
  await "Docker restarts $service" has_restarted "$service" "$restarts"
  evidence="$service was restarted by its policy"
}

blackout() {
  local ids=("$(container_of node)" "$(container_of standby)" "$(container_of archiver)" "$(container_of backupd)")
  docker kill "${ids[@]}" >/dev/null
  [[ $(docker wait "${ids[@]}" | sort -u) == 137 ]] || die "The containers did not all die of SIGKILL."
  docker start "${ids[@]}" >/dev/null
  evidence="all four died at once"
}

kill_both_nodes() {
  harm_kill "$idle"
  harm_kill "$serving"
  mend_kill "$serving"
  await_commits "after the restart"
  status_is "$epoch" node epoch || die "$serving did not go on from its own log."
  evidence="$serving went on from its own log"
  mend_kill "$idle"
}

# Empties the volume that holds the data file, and sets $lost_file and $restores.
wipe_volume() {
  lost_file=$(field node data_file) restores=$(field restore completed)
  [[ $lost_file == /var/lib/regrow/*/* ]] || die "The node has no data file to lose."
  docker exec "$(container_of "$serving")" find "${lost_file%/*}" -mindepth 1 -delete
}

await_restore() {
  await "the restore ends" status_is $((restores + 1)) restore completed
  local file
  file=$(field node data_file)
  [[ ${file%/*} != "${lost_file%/*}" ]] || die "The data file is still in ${file%/*}."
  evidence="rebuilt in ${file%/*}, $(field restore on_demand) misses served on demand"
}

wipe() {
  wipe_volume
  await_restore
  must_be_unharmed=true
}

is_restoring() { read_status && [[ $(field restore state) =~ running|waiting ]]; }

# Without backupd the restore cannot end, so the kill is sure to interrupt it. Without the standby, it must resume.
wipe_and_kill() {
  harm_kill "$idle"
  harm_kill backupd
  wipe_volume
  await "the restore begins" is_restoring
  harm_kill "$serving"
  mend_kill backupd
  mend_kill "$serving"
  await_restore
  mend_kill "$idle"
}

address_of() { docker exec "$client" sed -n "/^\[$1\]/,/^\[/s/^address = \"\(.*\)\"/\1/p" /etc/regrow/cluster.toml; }

# The successor has no settings file and no old volume: only the addresses, the saved key and the public keys. No standby
# is left, so this fault comes last.
take_over() {
  local network successor=$project-successor state=/var/lib/regrow image=$REGROW_COMPOSE_IMAGE:latest
  docker exec "$(container_of node)" tar -c -C /keys/node node.key -C /etc/regrow/keys allowed >"$scratch/saved.tar"
  harm_lose "$idle"
  harm_lose "$serving"
  docker rm "$(container_of setup)" >/dev/null
  docker volume rm "$project"_{node,standby}-key >/dev/null

  docker create --name "$successor" --network "${project}_default" --network-alias node --init --read-only \
    --cap-drop ALL --dns-option ndots:1 --dns-search . \
    --volume /keys/node --volume $state/data --volume $state/spare --volume $state/log --workdir $state "$image" \
    regrow-node --takeover --set "archiver.address=$(address_of archiver)" --set "backup.address=$(address_of backup)" \
    --set node.key_file=/keys/node/node.key --set security.allow_list=/keys/node/allowed \
    --set "node.address=$(address_of node)" --set node.listen=tcp://0.0.0.0:7400 --set node.buffer_pool=32MiB >/dev/null
  docker run --rm --interactive --network none --volumes-from "$successor" "$image" tar -x -C /keys/node <"$scratch/saved.tar"
  for network in to-archiver to-backupd; do docker network connect "${project}_$network" "$successor"; done
  docker start "$successor" >/dev/null

  await "the successor serves the next epoch" status_is $((epoch + 1)) node epoch
  evidence="both nodes' 8 volumes destroyed, epoch $epoch became $((epoch + 1))"
  is_mended=is_whole
}
