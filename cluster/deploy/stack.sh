#!/bin/bash
# Sourced by the scripts that drive the compose cluster. $project names its containers, volumes and networks.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
project=${REGROW_COMPOSE_PROJECT:-regrow}
compose_files=(-f "$root/cluster/compose.yaml")
export REGROW_COMPOSE_IMAGE=${REGROW_COMPOSE_IMAGE:-$project}

# The standby's ports follow the node's, so that a cluster which was moved to other ports needs no more variables.
port_beside() { echo $(($1 == 0 ? 0 : $1 + 3)); }
export REGROW_COMPOSE_STANDBY_PORT=${REGROW_COMPOSE_STANDBY_PORT:-$(port_beside "${REGROW_COMPOSE_NODE_PORT:-7400}")}
export REGROW_COMPOSE_STANDBY_STATUS_PORT=${REGROW_COMPOSE_STANDBY_STATUS_PORT:-$(port_beside "${REGROW_COMPOSE_STATUS_PORT:-7410}")}

say() { echo "$*" >&2; }

die() {
  say "$*"
  exit 1
}

# Sets $compose_program, or says why not.
find_docker() {
  local answer
  if ! command -v docker >/dev/null; then
    say "Docker is not installed. On Debian: apt-get install docker.io docker-compose"
    return 1
  elif ! answer=$(docker version 2>&1 >/dev/null); then
    say "Docker does not answer. Start it, or run this as a user who may use it: $answer"
    return 1
  elif docker compose version >/dev/null 2>&1; then
    compose_program=(docker compose)
  elif command -v docker-compose >/dev/null; then
    compose_program=(docker-compose)
  else
    say "Docker Compose is not installed; 1.29 or later will do. On Debian: apt-get install docker-compose"
    return 1
  fi
}

compose() { "${compose_program[@]}" --project-name "$project" "${compose_files[@]}" "$@"; }

# Runs a command, and shows its output only if it fails.
quietly() {
  local output
  output=$("$@" 2>&1) && return
  say "$output"
  return 1
}

# wait_until SECONDS WHAT COMMAND...
wait_until() {
  local limit=$1 what=$2 deadline=$((SECONDS + $1))
  shift 2
  until "$@"; do
    ((SECONDS < deadline)) || die "Waited $limit s in vain until $what."
    sleep 0.2
  done
}

# Prints the id of a service's container, running or not.
container_of() {
  docker ps --all --quiet --filter "label=com.docker.compose.project=$project" \
    --filter "label=com.docker.compose.service=$1" --filter label=com.docker.compose.oneoff=False
}

# inspect SERVICE TEMPLATE
inspect() { docker inspect --format "$2" "$(container_of "$1")"; }

# published SERVICE PORT: prints the HOST:PORT at which this host reaches it.
published() { docker port "$(container_of "$1")" "$2/tcp"; }

# probe CONTAINER DAEMON: prints whether the daemon is ready, and if not, why.
probe() { docker exec "$1" "regrow-$2" --config /etc/regrow/cluster.toml --probe 2>&1; }

use_free_ports() {
  local name
  for name in NODE STATUS STANDBY STANDBY_STATUS ARCHIVER BACKUP PROMETHEUS; do export "REGROW_COMPOSE_${name}_PORT=0"; done
}

random_suffix() { od -An -N5 -tx1 /dev/urandom | tr -d ' '; }

# build_images TARGET...: of cluster/Dockerfile, with the package $REGROW_COMPOSE_DEB if that is set.
build_images() (
  local base context=$root deb='' target
  if [[ -n ${REGROW_COMPOSE_DEB:-} ]]; then
    [[ -f $REGROW_COMPOSE_DEB ]] || die "REGROW_COMPOSE_DEB is $REGROW_COMPOSE_DEB, which is not a file."
    context=$(mktemp -d)
    # shellcheck disable=SC2064 # The local is gone by then.
    trap "rm -rf '$context'" EXIT
    deb=ready.deb
    tar -C "$root" -c cluster/Dockerfile cluster/deploy scripts/install-packages | tar -C "$context" -x
    cp "$REGROW_COMPOSE_DEB" "$context/$deb"
  fi
  base=$("$root/cluster/deploy/base-image")
  for target in "$@"; do
    local build=(docker build --force-rm --file "$context/cluster/Dockerfile" --build-arg "BASE=$base"
      --build-arg "DEB=$deb" --build-arg "IMAGE=$REGROW_COMPOSE_IMAGE"
      --target "$target" --tag "$REGROW_COMPOSE_IMAGE:${target/regrow/latest}" "$context")
    say "Building the image of $target."
    # Only a compilation takes long enough to be worth watching.
    if [[ $target == regrow && -z $deb ]]; then "${build[@]}" >&2; else quietly "${build[@]}"; fi
  done
)

# Debian has no package of MinIO, so its image gets the program that the tests use.
find_minio() { PATH=$PATH:$root/build/tools/minio/bin type -P minio; }

build_minio_image() (
  local program context
  program=$(find_minio) ||
    die "There is no MinIO. Put minio on PATH, or micromamba and then run: scripts/install-packages --tests"
  context=$(mktemp -d)
  # shellcheck disable=SC2064 # The local is gone by then.
  trap "rm -rf '$context'" EXIT
  install -m 755 "$program" "$context/minio"
  install -m 755 "$root/cluster/deploy/minio-server" "$context"
  say "Building the image of minio."
  quietly docker build --force-rm --file "$root/cluster/deploy/minio.Dockerfile" \
    --build-arg "BASE=$("$root/cluster/deploy/base-image")" --tag "$REGROW_COMPOSE_IMAGE:minio" "$context"
)

# Gives up at once on a container that keeps failing, and shows why it does.
is_healthy() {
  local state health restarts
  read -r state health restarts < <(inspect "$1" '{{.State.Status}} {{.State.Health.Status}} {{.RestartCount}}')
  [[ $state != running || $health != healthy ]] || return 0
  if [[ $state == exited || ($state == restarting && $restarts -ge 3) ]]; then
    docker logs --tail 5 "$(container_of "$1")" >&2
    [[ $1 != @(node|standby) ]] || say "If the node's log is lost, run: cluster/compose takeover"
    [[ $1 != @(archiver|backupd) || ${REGROW_COMPOSE_BUCKET:-} != yes ]] ||
      say "If its volume is lost, run: cluster/compose takeover"
    die "$1 does not start."
  fi
  return 1
}

wait_until_healthy() {
  local service
  for service in "$@"; do
    wait_until 300 "$service is healthy; see 'cluster/compose logs $service'" is_healthy "$service"
  done
}
