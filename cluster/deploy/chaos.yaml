# What the chaos run adds to cluster/compose.yaml. Each link of the node has its own network, so that one can be cut
# while the others last. No network reaches beyond the containers.
services:
  node:
    networks: [default, node-archiver, node-backupd]
    environment:
      # Much smaller than the data, so that transactions need the disk.
      REGROW_NODE_BUFFER_POOL: 32MiB
  archiver:
    networks: [daemons, node-archiver]
    environment:
      REGROW_ARCHIVER_RUN_SIZE: 4MiB
  backupd:
    networks: [daemons, node-backupd]
  tpcc:
    networks: [default, daemons]
    entrypoint: [sleep]
    command: [infinity]

networks:
  default: {internal: true}
  daemons: {internal: true}
  node-archiver: {internal: true}
  node-backupd: {internal: true}
