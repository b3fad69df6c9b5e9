#!/bin/bash
# Sourced by `run`: what can happen to a service's container. harm_KIND SERVICE [PEER...] does it, and mend_KIND, with the
# same arguments, ends it. The peers are the daemons from which a node is cut off.
# shellcheck disable=SC2154 # The files of this folder share their variables.

harm_kill() {
  local id
  id=$(container_of "$1")
  docker kill "$id" >/dev/null
  [[ $(docker wait "$id") == 137 ]] || die "$1 did not die of SIGKILL."
}
mend_kill() { docker start "$(container_of "$1")" >/dev/null; }

harm_freeze() { docker pause "$(container_of "$1")" >/dev/null; }
mend_freeze() { docker unpause "$(container_of "$1")" >/dev/null; }

# The container goes, with every volume but its key.
harm_lose() {
  harm_kill "$1"
  docker rm "$(container_of "$1")" >/dev/null
  case $1 in
    node) docker volume rm "$project"_{data,spare,log} ;;
    standby) docker volume rm "$project"_standby-{data,spare,log} ;;
    archiver) docker volume rm "${project}_archive" ;;
    backupd) docker volume rm "${project}_backup" ;;
  esac >/dev/null
}
mend_lose() { quietly compose up --detach --no-build --no-deps "$1"; }

set_links() {
  local peer
  for peer in "${@:3}"; do docker network "$1" "${project}_to-$peer" "$(container_of "$2")"; done
}
harm_cut() { set_links disconnect "$@"; }
mend_cut() { set_links connect "$@"; }

# on_link FROM TO DAEMON COMMAND: runs the command in FROM's network. In the command, $address is TO's address on the
# daemon's link, and $device is FROM's end of that link.
on_link() {
  local address
  address=$(inspect "$2" "{{(index .NetworkSettings.Networks \"${project}_to-$3\").IPAddress}}")
  # shellcheck disable=SC2016 # The container's shell expands it.
  docker run --rm --network "container:$(container_of "$1")" --cap-drop ALL --cap-add NET_ADMIN "$REGROW_COMPOSE_IMAGE:ip" \
    sh -c 'address=$0 device=$(ip route get $0 | grep -oP "dev \K\S+"); '"$4" "$address"
}

# set_neighbour FROM TO DAEMON VERB [WORD...]
set_neighbour() { on_link "$1" "$2" "$3" "ip neighbour $4 \$address dev \$device ${*:5}"; }

# throttle NODE DAEMON: the node can send the daemon only 32 kB a second, until the node's container stops.
throttle() { on_link "$1" "$2" "$2" "tc qdisc add dev \$device root tbf rate 256kbit burst 4kb latency 100ms"; }

# Packets for a hardware address that nobody has are lost, while those in the other direction arrive.
nobody=(lladdr 02:00:00:00:00:01 nud permanent)
harm_mute() { for peer in "${@:2}"; do set_neighbour "$1" "$peer" "$peer" replace "${nobody[@]}"; done; }
mend_mute() { for peer in "${@:2}"; do set_neighbour "$1" "$peer" "$peer" delete; done; }
harm_deafen() { for peer in "${@:2}"; do set_neighbour "$peer" "$1" "$peer" replace "${nobody[@]}"; done; }
mend_deafen() { for peer in "${@:2}"; do set_neighbour "$peer" "$1" "$peer" delete; done; }
