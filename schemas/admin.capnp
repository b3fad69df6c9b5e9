@0xc3a1f0d27b5e4a03;
# What regrow-node reports about itself. The requests are in client.capnp.

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("regrow::wire");
using Common = import "common.capnp";

struct NodeStatus {
  identity @0 :Common.Identity;
  protected @1 :Bool;        # Losing the data file now would lose nothing.
  warnings @2 :List(Text);
  dataFile @3 :Text;         # Empty while the node waits for a spare.
  directIo @4 :Bool;
  folders @5 :List(Text);    # All folders that may hold a data file.
  pageCount @6 :UInt32;
  pagesRepaired @7 :UInt64;
  commits @8 :UInt64;        # `commits`, `deadlocks`, `pageReads` and `pageWrites` count from the process's start.
  deadlocks @9 :UInt64;
  pageReads @10 :UInt64;
  pageWrites @11 :UInt64;
  openTransactions @12 :UInt32;
  poolPages @13 :UInt32;
  dirtyPages @14 :UInt32;
  durableLsn @15 :UInt64;
  archivedLsn @16 :UInt64;
  logBytes @17 :UInt64;      # Log kept on the node's disk.
  restore @18 :RestoreStatus;
  backup @19 :Progress;
  check @20 :Progress;
  pagesScrubbed @21 :UInt64; # Since the process started.
  remoteDurability @22 :Bool; # Whether the cluster's default durability is `remote`.
  devices @23 :List(Device); # One for each of `folders`.
  problems @24 :List(Problem); # One for each of `warnings`. A cause comes before what it leads to.
  diskSharers @25 :List(Text); # What a failure of the data file's disk would take too, such as "the log".
  lastRepairUnixMs @26 :Int64; # 0 if no page was repaired since the process started.
  settings @27 :Common.WaitingSettings;
  home @28 :Data;
  # The folder of the node's settings file, if any. It tells a copied cluster from its original.
  name @29 :Text;            # node.name
  isStandby @30 :Bool;
  # The node serves no database, and waits to take over. Then only `name`, `home`, `settings`, `warnings` and
  # `problems` mean anything, and `identity` if the node knows which database it waits for.

  lease @31 :LeaseStatus;
  standbys @32 :List(StandbyStatus); # Those that either daemon has heard from since it started.
  standIn @33 :StandInStatus;

  survivesNextFailure @34 :Bool;
  # Any one process, disk or host can be lost now: no acknowledged commit is lost, and service goes on unaided.
  # This needs `protected`, a lease, two daemons that are not on probation, and a standby that is up.

  survivalGaps @35 :List(Text); # Why not, such as "there is no standby". These are no `warnings`.
}

struct LeaseStatus {
  state @0 :State;
  lengthMs @1 :UInt32;       # node.lease
  leftMs @2 :UInt32;         # 0 unless it is held.

  enum State {
    off @0;                  # Leases are disarmed, as under `local`. The node answers without one.
    held @1;
    lapsed @2;               # No daemon has granted one lately, so answers wait.
  }
}

struct StandbyStatus {
  name @0 :Text;
  address @1 :Text;          # Where clients find it.
  up @2 :Bool;               # It is asking the daemons whether it may take over.
}

struct StandInStatus {
  active @0 :Bool;           # The archiver is silent or behind, so backupd holds the second copy of new commits.
  bytes @1 :UInt64;          # Of the log that backupd holds and the archiver lacks.
}

struct Problem {
  what @0 :Text;
  clients @1 :Text;          # How the problem affects clients. Empty if it does not.
  fix @2 :Text;              # The operator's next step. Empty if `what` gives it, or if none is needed.
  stopsService @3 :Bool;     # The node is not ready while this lasts.
  kind @4 :Kind;

  enum Kind {
    other @0;
    archiverSilent @1;
    backupdSilent @2;
    sharedDisk @3;           # Nothing has failed: `diskSharers` is not empty.
  }
}

struct Device {
  folder @0 :Text;
  inUse @1 :Bool;            # It holds the data file.
  problem @2 :Text;          # Why it could not take a data file just now. Empty if it could.
  freeBytes @3 :UInt64;
  disks @4 :List(Text);      # The physical disks under it, such as "sda". Empty if they are not known.
}

struct TransactionInfo {
  id @0 :UInt64;             # Counts up from the start of the process.
  client @1 :Text;           # Its key's name and its host. Empty for the node's own work.
  state @2 :State;
  ageMs @3 :UInt64;
  bytesWritten @4 :UInt64;
  tables @5 :List(Text);     # The first 8 tables that it wrote.
  blockedBy @6 :List(UInt64);
  # Up to 16 transactions that hold the lock that it waits for, or are ahead of it in the queue.

  enum State {
    running @0;              # Running, or waiting for a page or the log.
    idle @1;                 # Waiting for its client.
    blocked @2;              # Waiting for a lock.
    rollingBack @3;
  }
}

struct Progress {
  # In pages. Both are 0 when nothing runs.
  done @0 :UInt64;
  total @1 :UInt64;
}

struct RestoreStatus {
  # The counts describe the current restore, or else the last one since the process started.
  state @0 :State;
  segmentsDone @1 :UInt32;
  segmentsTotal @2 :UInt32;
  onDemand @3 :UInt64;       # Misses that restore served since the process started.
  completed @4 :UInt32;      # Restores that this database has finished.
  cause @5 :Text;            # Why the last device was given up.

  segmentMap @6 :Data;
  # A byte for each segment, or for each of 4,096 evenly spaced ones if there are more:
  # 0 missing, 1 restoring, 2 restored by the background pass, 3 restored on demand.

  causeUnixMs @7 :Int64;     # The time of `cause`.

  enum State {
    idle @0;
    running @1;
    waiting @2;              # Waiting for a usable spare.
  }
}

struct CheckReport {
  tables @0 :UInt32;
  pages @1 :UInt64;
  rows @2 :UInt64;
  problems @3 :List(Text);   # The first 100.
}
