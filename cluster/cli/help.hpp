#pragma once

// What --help says below the options of each command.
namespace regrow::cli::help {

inline constexpr const char* kProgram = R"(Examples:
  regrow demo                      lose a disk under load, and watch nothing stop
  regrow up db                     create and start a cluster in the folder db
  export REGROW_CLUSTER=db         or give -c db to each command
  regrow table create fruit
  regrow put fruit apple red
  regrow scan fruit --prefix a
  regrow shell                     the same commands at a prompt, and transactions
  regrow down db

Exit status: 0 done, 1 not found or a check failed, 2 wrong usage, 3 the cluster refused or did not answer.)";

inline constexpr const char* kUp =
    R"(DIR/cluster.toml lists all settings. The daemons' logs are in DIR/run. A new cluster is
for your user alone, unless you set its addresses. A copy of a cluster's folder becomes a cluster of its own.

A takeover keeps every commit of remote durability, and of the others all up to some moment. If the archiver
holds several databases, node.database chooses one. An archiver or backupd that already answers at an address
given here is used as it is, and is never started or stopped.

--from needs only the bucket, the AWS_* variables and, if it is encrypted, store.key_file. All that `regrow status`
showed as uploaded comes back. The cluster that wrote the bucket is fenced for good, even if it still runs. If it
fails or is cut short, run it again. With --dry-run it is rehearsed in a temporary folder, and only reads the bucket.

Examples:
  regrow up db
  regrow up db --set node.buffer_pool=256MiB
  regrow up db --set store.url=s3://backups/shop --set store.key_file=$HOME/shop.key
  regrow up db --from s3://backups/shop --set store.key_file=$HOME/shop.key
  regrow up db --takeover --dry-run
  regrow up new --takeover --set archiver.address=tcp://127.0.0.1:7401 --set backup.address=tcp://127.0.0.1:7402)";

inline constexpr const char* kSet =
    R"(A running node takes node.durability, archiver.address and backup.address at once; a daemon must answer at a
new address. The rest take effect at the next start.

Examples:
  regrow -c db set node.durability=local
  regrow -c db set archiver.address=tcp://127.0.0.1:7411)";

inline constexpr const char* kDown =
    R"(With store.url, it waits up to a minute, or --timeout, until the bucket has everything, and warns if it has not.

Example:
  regrow down db)";

inline constexpr const char* kTable = R"(Examples:
  regrow -c db table create fruit
  regrow -c db table list
  regrow -c db table drop fruit)";

inline constexpr const char* kShell =
    R"(It takes the commands of `regrow`, and begin, commit, rollback, help and exit. Tab completes commands, flags and
tables. If standard input is not a terminal, it runs that as a script, and stops at the first error, with that
command's exit status.

Examples:
  regrow -c db shell
  printf '%s\n' begin 'del fruit apple' 'put sold apple 1' commit | regrow -c db shell)";

inline constexpr const char* kStatus =
    R"(It begins with what is wrong now, what clients feel of it, and the step that mends it.
"Protected" means that losing the data file now would lose nothing. "Failover" is ready if any one process, disk or
host could be lost now, and service would go on unaided. The exit status is 0 if any daemon answers.
With store.url, "uploaded" is what `regrow up --from` would bring back.

Examples:
  regrow -c db status --watch
  regrow -c db status --json | jq .restore)";

inline constexpr const char* kStandby =
    R"(A standby is a node with empty disks. When the serving node is lost, a standby takes over by itself, and the node
becomes a standby once it is back. Clients of the cluster's folder follow. This needs node.durability = remote, the
default. `regrow up` starts the standbys too, and `regrow down` stops them.

Examples:
  regrow -c db standby add b
  regrow -c prod standby add b --host db2.example.net
  regrow -c db standby list
  regrow -c db standby drop b)";

inline constexpr const char* kSwitchover =
    R"(Open transactions are rolled back, and clients run them again at the new node. The old node becomes a standby.

Examples:
  regrow -c db switchover
  regrow -c db switchover node             back to the first node)";

inline constexpr const char* kCheck = "Example:\n  regrow -c db check";

inline constexpr const char* kDevice = R"(Examples:
  regrow -c db device add /mnt/disk2/regrow
  regrow -c db device list
  regrow -c db device retire)";

inline constexpr const char* kTxn = R"(Examples:
  regrow -c db txn list
  regrow -c db txn kill 4711)";

inline constexpr const char* kInit =
    R"(It writes DIR/cluster.toml and DIR/keys, and starts nothing. The ports default to 7400, 7401 and 7402.

Examples:
  regrow init db && regrow up db
  regrow init prod --node db1.example.net --archiver db2.example.net --backup db3.example.net)";

inline constexpr const char* kKeys =
    R"(The roles are read (rows), write (rows and tables), admin (all commands) and node (for the daemons).
A key file also serves as store.key_file, which encrypts the archive and the backups. They are lost without it.

Examples:
  regrow -c db key allow shop $(regrow keygen shop.key) --role write
  regrow -c db --key shop.key put fruit apple red
  regrow -c db key revoke shop
  regrow keygen ~/store.key && regrow up new --set store.key_file=$HOME/store.key)";

inline constexpr const char* kCompletion = R"(Example:
  source <(regrow completion bash)          in zsh, run `autoload bashcompinit && bashcompinit` first)";

inline constexpr const char* kBackup =
    R"(A database is protected from its first commit. backupd keeps its backups fresh by itself, and
keeps every point of the last backup.retention restorable. None of these commands needs the node.

Examples:
  regrow -c db backup create
  regrow -c db backup list
  regrow -c db backup verify --deep)";

inline constexpr const char* kTpcc = R"(Examples:
  regrow -c db tpcc load --warehouses 10
  regrow -c db tpcc run --clients 32 --seconds 30 --ledger commits.txt
  regrow -c db tpcc check --ledger commits.txt)";

inline constexpr const char* kDemo =
    R"(It uses a cluster of its own. The exit status is 1 if a transaction failed or anything was lost.

Examples:
  regrow demo
  regrow demo --warehouses 10 --clients 32 --pool 256MiB --loss overwrite
  regrow demo --dir /mnt/fast/demo --keep)";

}  // namespace regrow::cli::help
