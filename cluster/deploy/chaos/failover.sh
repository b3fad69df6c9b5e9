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

faketime=$(compgen -G '/usr/lib/*/faketime/libfaketimeMT.so.1' | head -1) || true

# Prints the time of the serving node's last log line in milliseconds: by Docker's clock, and then by the node's.
last_line_times() {
  docker logs --timestamps --tail 1 "$(container_of "$serving")" 2>&1 | cut -d' ' -f1,2 | tr ' ' '\n' |
    date --file - +%s%3N | paste -s
}

# cluster/chaos/slow_clock.cpp explains libfaketime's settings. Here the node's clocks start at 1 s, which no host's
# monotonic clock is behind.
fail_over_with_slow_clock() {
  local real own real_end own_end lag
  docker exec --interactive "$client" sh -c 'cat >/etc/regrow/faketime.so' <"$faketime"
  REGROW_CHAOS_PRELOAD=/etc/regrow/faketime.so:libc.so.6:libstdc++.so.6 \
    REGROW_CHAOS_FAKETIME='@1970-01-01 00:00:01 x0.95' mend_lose "$idle"
  await "$idle stands by" is_standing_by "$idle"
  await "the next failure would be survived" is_ready
  switch_over
  await "the next failure would be survived" is_ready
  note_roles
  read -r real own < <(last_line_times)
  sleep 2
  harm_cut "$serving" archiver backupd
  await_takeover
  mend_cut "$serving" archiver backupd
  await "$serving stands by" is_standing_by "$serving"
  read -r real_end own_end < <(last_line_times)
  ((real_end > real)) || die "$serving logged nothing when it was replaced."
  lag=$((1000 - 1000 * (own_end - own) / (real_end - real)))
  ((lag >= 30 && lag <= 70)) || die "$serving's clock lost $lag ms a second, and should lose 50."
  evidence+="; $serving's clock lost $lag ms a second"
  mend_lose "$serving"
  await "$serving stands by" is_standing_by "$serving"
}

is_standing_by() { [[ $(probe "$(container_of "$1")" node) == *'it is a standby'* ]]; }

# backupd_says TEXT: prints how many lines of its log have the text.
backupd_says() { docker logs "$(container_of backupd)" 2>&1 | grep -c "$1" || true; }
is_fenced_again() { (($(backupd_says 'is fenced') > $1)); }

# After its fence, a taker copies backupd's stand-in log to the archiver. A slow link keeps the taker in that step.
kill_taker() {
  local fences takeovers
  fences=$(backupd_says 'is fenced') takeovers=$(backupd_says 'takeover is complete')
  throttle "$idle" archiver
  harm_cut "$serving" archiver
  await "backupd stands in" status_is true stand_in active
  await "the stand-in log is long" has_acknowledged $(($(acknowledged) + 5 * commits_per_step))
  harm_kill "$serving"
  await "$idle fences $serving" is_fenced_again "$fences"
  harm_kill "$idle"
  (($(backupd_says 'takeover is complete') == takeovers)) || die "The takeover was complete before $idle was killed."
  mend_kill "$idle"
  await_takeover
  evidence="$idle was killed after its fence; $evidence"
  mend_cut "$serving" archiver
  mend_kill "$serving"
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
