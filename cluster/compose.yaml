# A secured, monitored cluster on one host. `cluster/compose up` runs it; see docs/compose.md.

x-confined: &confined
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # With these two options, Docker answers at once for the name of a stopped container, and does not ask the host's resolver.
  dns_opt: ["ndots:1"]
  dns_search: ["."]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

x-regrow: &regrow
  <<: *confined
  image: ${REGROW_COMPOSE_IMAGE:-regrow}:latest

x-daemon: &daemon
  <<: *regrow
  restart: unless-stopped
  stop_grace_period: 15s
  depends_on:
    setup: {condition: service_completed_successfully}

# The nodes stop before the archiver and backupd. So they can tell both that a restart is no reason for a failover.
x-node: &node
  <<: *daemon
  depends_on:
    setup: {condition: service_completed_successfully}
    archiver: {condition: service_started}
    backupd: {condition: service_started}

# The daemons read these variables only with store.url.
x-bucket: &bucket
  AWS_ENDPOINT_URL: http://minio:9000
  AWS_SHARED_CREDENTIALS_FILE: /keys/bucket/credentials

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 2m

services:
  # Makes the settings and the keys, once. No other container sees a secret key but its own.
  setup:
    <<: *regrow
    build:
      context: ..
      dockerfile: cluster/Dockerfile
      args: {BASE: "${REGROW_COMPOSE_BASE:-debian:12-slim}"}
    command: [first-start]
    environment:
      BUCKET: ${REGROW_COMPOSE_BUCKET:-no}
    volumes:
      - config:/etc/regrow
      - node-key:/keys/node
      - standby-key:/keys/standby
      - archiver-key:/keys/archiver
      - backup-key:/keys/backup
      - admin-key:/keys/admin
      - store-key:/keys/store
      - bucket-key:/keys/bucket

  # One of the two nodes serves, and the other stands by. `node` serves first.
  node:
    <<: *node
    command: [node-server, node]
    healthcheck:
      <<: *health
      test: [CMD, node-server, node, --probe]
    ports:
      - 127.0.0.1:${REGROW_COMPOSE_NODE_PORT:-7400}:7400
      - 127.0.0.1:${REGROW_COMPOSE_STATUS_PORT:-7410}:7410
    volumes:
      - config:/etc/regrow:ro
      - node-key:/keys/node:ro
      - data:/var/lib/regrow/data
      - spare:/var/lib/regrow/spare
      - log:/var/lib/regrow/log

  standby:
    <<: *node
    command: [node-server, standby]
    healthcheck:
      <<: *health
      test: [CMD, node-server, standby, --probe]
    ports:
      - 127.0.0.1:${REGROW_COMPOSE_STANDBY_PORT:-7403}:7400
      - 127.0.0.1:${REGROW_COMPOSE_STANDBY_STATUS_PORT:-7413}:7410
    volumes:
      - config:/etc/regrow:ro
      - standby-key:/keys/standby:ro
      - standby-data:/var/lib/regrow/data
      - standby-spare:/var/lib/regrow/spare
      - standby-log:/var/lib/regrow/log

  archiver:
    <<: *daemon
    command: [regrow-archiver, --config, /etc/regrow/cluster.toml]
    environment: *bucket
    healthcheck:
      <<: *health
      test: [CMD, regrow-archiver, --config, /etc/regrow/cluster.toml, --probe]
    ports:
      - 127.0.0.1:${REGROW_COMPOSE_ARCHIVER_PORT:-7401}:7401
    volumes:
      - config:/etc/regrow:ro
      - archiver-key:/keys/archiver:ro
      - store-key:/keys/store:ro
      - bucket-key:/keys/bucket:ro
      - archive:/var/lib/regrow/archive

  backupd:
    <<: *daemon
    command: [regrow-backupd, --config, /etc/regrow/cluster.toml]
    environment: *bucket
    healthcheck:
      <<: *health
      test: [CMD, regrow-backupd, --config, /etc/regrow/cluster.toml, --probe]
    ports:
      - 127.0.0.1:${REGROW_COMPOSE_BACKUP_PORT:-7402}:7402
    volumes:
      - config:/etc/regrow:ro
      - backup-key:/keys/backup:ro
      - store-key:/keys/store:ro
      - bucket-key:/keys/bucket:ro
      - backup:/var/lib/regrow/backup

  prometheus:
    <<: *confined
    image: ${REGROW_COMPOSE_IMAGE:-regrow}:prometheus
    build:
      context: ..
      dockerfile: cluster/Dockerfile
      target: prometheus
      args: {BASE: "${REGROW_COMPOSE_BASE:-debian:12-slim}"}
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: [CMD, promtool, query, instant, "http://127.0.0.1:9090", up]
    ports:
      - 127.0.0.1:${REGROW_COMPOSE_PROMETHEUS_PORT:-7490}:9090
    volumes:
      - metrics:/prometheus

  # `cluster/compose up --bucket`
  minio:
    <<: *daemon
    profiles: [bucket]
    image: ${REGROW_COMPOSE_IMAGE:-regrow}:minio
    healthcheck:
      <<: *health
      interval: 2s
      test: [CMD, minio-server, --probe]
    volumes:
      - bucket-key:/keys/bucket:ro
      - objects:/objects

  # `cluster/compose tpcc [FLAG...]`
  tpcc:
    <<: *regrow
    profiles: [tpcc]
    entrypoint: [tpcc-client]
    command: [--clients, "16", --seconds, "60"]
    environment:
      WAREHOUSES: ${REGROW_COMPOSE_WAREHOUSES:-2}
    depends_on:
      node: {condition: service_healthy}
    working_dir: /var/lib/regrow/work
    volumes:
      - config:/etc/regrow:ro
      - admin-key:/keys/admin:ro
      - work:/var/lib/regrow/work

volumes:
  data:
  spare:
  log:
  standby-data:
  standby-spare:
  standby-log:
  archive:
  backup:
  config:
  node-key:
  standby-key:
  archiver-key:
  backup-key:
  admin-key:
  store-key:
  bucket-key:
  objects:
  metrics:
  work:
