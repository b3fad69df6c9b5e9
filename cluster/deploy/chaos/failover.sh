#!/bin/bash
# Sourced by `run`: the faults of the nodes' hosts and of the other daemons, which need no step by an operator.
# shellcheck disable=SC2034,SC2154 # The files of this folder share their variables.

has_new_epoch() { read_status && (($(field node epoch) > epoch)); }

await_takeover() {
  await "another node serves" has_new_epoch
  [[ $(field node name) != "$serving" ]] || die "$serving has a new epoch, but no other node took over."
  evidence="$(field node name) took over from $serving, as epoch $(field node epoch)"
  await_commits "without $serving"
}

# fail_over HARM
fail_over() {
  "harm_$1" "$serving" archiver backupd
  await_takeover
  "mend_$1" "$serving" archiver backupd
}

switch_over() {
  quietly regrow switchover
  await_takeover
}

are_both_standbys_up() { read_status && [[ $status == *'"standbys":[{'*'"up":true},{'*'"up":true}]'* ]]; }
edit_standbys() { docker exec "$client" sed -i "$1" /etc/regrow/cluster.standbys; }

race() {
  edit_standbys 'p; s/^standby /rival /; s/@standby:/@rival:/'
  quietly compose --profile rival up --detach --no-build --no-deps rival
  await "both standbys are up" are_both_standbys_up
  fail_over kill
  await "the loser and the old node stand by" are_both_standbys_up
  evidence+=", one of two standbys"
  await "the next failure would be survived" is_ready
  [[ $(field node name) != rival ]] || quietly regrow switchover "$idle"
  docker rm --force --volumes "$(container_of rival)" >/dev/null
  edit_standbys '/^rival /d'
}

lose_standby() {
  harm_lose "$idle"
  await "the standby is missed" status_is false survives_next_failure
  await_commits "without the standby"
  evidence="$idle was missed, and came back empty"
  must_be_unharmed=true
  mend_lose "$idle"
}

# outage DAEMON HARM: a cut is of the link between that daemon and the node that serves.
outage() {
  local daemon=$1 victim=$1 is_up=false
  [[ $2 != @(cut|mute|deafen) ]] || victim=$serving is_up=true
  "harm_$2" "$victim" "$daemon"
  # The daemon's last lease must lapse meanwhile, or no standby would be tempted.
  sleep 1.5 &
  local lapse=$!
  await_commits "without $daemon"
  await "$daemon is missed" status_is false protected
  [[ $(field node up) == true && $(field "$daemon" up) == "$is_up" ]] || die "The fault did not take $daemon alone."
  evidence="not protected, and $serving served on"
  if [[ $daemon == archiver ]]; then
    [[ $(field stand_in active) == true ]] || die "Commits were acknowledged without the archiver, and without a stand-in."
    evidence+=" with the stand-in"
  fi
  wait $lapse
  must_be_unharmed=true
  "mend_$2" "$victim" "$daemon"
}
