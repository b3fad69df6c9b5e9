# What the chaos run adds to cluster/compose.yaml. The nodes reach each daemon over a network of its own, so that one
# link can be cut while the others last. No network reaches beyond the containers.
x-node: &node
  networks: [default, to-archiver, to-backupd]
  environment:
    # Much smaller than the data, so that transactions need the disk.
    REGROW_NODE_BUFFER_POOL: 32MiB
    # Empty, except for the node whose clock is slow.
    LD_PRELOAD: ${REGROW_CHAOS_PRELOAD:-}
    FAKETIME: ${REGROW_CHAOS_FAKETIME:-}
    FAKETIME_DONT_RESET: 1

services:
  node: *node
  standby: *node
  # A second standby, which runs only for the race.
  rival:
    <<: *node
    profiles: [rival]
    image: ${REGROW_COMPOSE_IMAGE:-regrow}:latest
    command: [node-server, rival]
    init: true
    read_only: true
    cap_drop: [ALL]
    dns_opt: ["ndots:1"]
    dns_search: ["."]
    volumes:
      - config:/etc/regrow:ro
      - standby-key:/keys/standby:ro
      - /var/lib/regrow/data
      - /var/lib/regrow/spare
      - /var/lib/regrow/log
  archiver:
    networks: [daemons, to-archiver]
    environment:
      REGROW_ARCHIVER_RUN_SIZE: 4MiB
  backupd:
    networks: [daemons, to-backupd]
  tpcc:
    networks: [default, daemons]
    entrypoint: [sleep]
    command: [infinity]
    volumes:
      - config:/etc/regrow:rw

networks:
  default: {internal: true}
  daemons: {internal: true}
  to-archiver: {internal: true}
  to-backupd: {internal: true}
