@0xc3a1f0d27b5e4a05;
# regrow-node and tools to regrow-backupd. Every request may be repeated without harm.
#
# A frame may be a bundle: up to 1,024 requests, one after the other, each with its segment table. Only the requests of
# a bundle may be answered in bundles. After a malformed request, the rest of its frame is dropped.

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("regrow::wire");
using Common = import "common.capnp";

struct BackupRequest {
  id @0 :UInt64;
  identity @1 :Common.Identity;
  # A database that backupd does not have gives `notFound`, except to `attach` and `list`. An epoch below its current
  # one gives `wrongIdentity`. `attach` raises it, durably, and discards any unfinished upload; until then a caller with
  # a higher epoch may only list and fetch. Backups of earlier epochs stay usable.

  union {
    list @2 :Void;           # The usable backups of this database, or of all if its id is 0.
    # A backup is no longer listed once a file of it is missing, or has been found damaged.

    attach @3 :Common.Origin;
    # Registers the database if it is new. A database without a parent gets an empty backup at LSN 0. Answered with
    # `backups`.

    store @4 :StorePages;    # Answered with `done`.
    finish @5 :FinishBackup; # Answered with `backups`, holding this one, once it is durable.
    # It gives `gap` if a clone's backup needs older log of the parent than the clone's other backups do.

    fetch @6 :Fetch;

    announce @11 :Void;
    # An upload is about to begin, or is under way. For 2 s after this or a `store`, no roll-forward of the database
    # completes. `finish` gives `gap` if a roll-forward has overtaken the upload all the same. Answered with `done`.

    # The requests below ignore the epoch.

    rollForward @7 :RollForwardRequest;
    # Asks for a backup made from the last one and the archive. It is answered at once with `rollForward`, so ask
    # again until that has the backup. `gap` means that the chain is broken.

    verify @8 :Data;
    # Reads part of the database's files, and checks every byte. The data is the last answer's cursor, or empty.

    fork @9 :Common.Origin;
    # Registers a clone, which `identity` names with epoch 1. Its first backup is the parent's newest whose
    # `endLsn` is at most `forkLsn`. That backup, and the parent's log from it to `forkLsn`, are kept for as long
    # as the clone needs them. Answered with `backups`, or with `gap` if that point is not restorable.

    drop @10 :Void;
    # Deletes a clone's backups and its archive, and frees what it pinned. Answered with `done` once both are
    # gone, also if there was none. A database that is no clone, or that has clones, gives `invalidArgument`.

    setArchiver @12 :Text;
    # The archiver's address from now on, until backupd stops. Needs no identity. Answered with `done`.

    coverage @16 :Void;
    # What the database's backups and its archive can bring back together. backupd first asks the archiver anew, and
    # gives `unavailable` if that stays silent. The answer is empty if either daemon lacks the database.

    # The rest have a thread of their own, which no upload holds up, and are answered in order. common.capnp has the
    # rules for leases and takeovers. All but `readLog` are answered with `done`. Every answer has a `standing`, an
    # error too, if backupd has the database. `attach` must have registered it.

    renew @17 :Common.LeaseRequest;
    # A lower epoch gives `wrongIdentity`, and a higher one becomes backupd's; so too for `standIn` and `release`.
    # Under a fence it is answered all the same, without a lease.

    standIn @18 :StandIn;
    release @19 :Common.Release;
    standing @20 :Common.StandingQuery;

    fence @21 :Fence;
    # `identity` has the new epoch, which must be above backupd's. Answered once the fence is durable.

    open @22 :OpenEpoch;
    # `identity` has the new epoch. It becomes backupd's, durably, and the fence goes. `conditionFailed` if that fence
    # no longer stands. The node must still `attach`.

    readLog @23 :Common.LsnRange;
    # Answered with `rawLog` from the stand-in log, whose epoch `identity` must have. `gap` if backupd lacks that log,
    # as it does once the archiver has it.

    # These two have a thread of their own too. They carry a hint, which may be lost or old.

    leaveHeat @24 :HeatSummary; # Replaces the database's summary. Answered with `done`.
    findHeat @25 :Void;         # Answered with `heat`: the database's summary, or else its nearest ancestor's.
  }

  # `epochStartLsn` and `archivedLsn` go with `attach`.
  epochStartLsn @13 :UInt64; # Where the takeover began this epoch. An earlier epoch's backup that ends later is not used.
  archivedLsn @14 :UInt64;
  # How far the node's archiver has its log, so that backupd notices if it is set up with another archiver.

  isTemporary @15 :Bool;
  # Goes with `fork`. backupd drops such a clone by itself once no node has attached to it for a minute.
}

struct BackupReply {
  id @0 :UInt64;
  union {
    error @1 :Common.Error;
    done @2 :Void;
    backups @3 :List(BackupInfo); # Oldest first.
    images @4 :Images;
    rollForward @6 :RollForward;
    verified @7 :Common.Verified;
    coverage @12 :Coverage;
    rawLog @13 :Common.RawLog;
    heat @15 :HeatSummary;
  }

  # These four are in the answer to `attach`.
  disks @5 :List(Text);      # The physical disks under backupd's folder.
  warnings @8 :List(Text);   # About roll-forward and retention.
  newestIsUnusable @9 :Bool; # A backup later than all in `backups` is damaged, so the node should make another.
  isReadOnly @16 :Bool;      # backupd's disk takes no changes, so no takeover can pass.

  damaged @10 :List(BackupInfo);
  # In the answer to `list` for one database: the backups that are not usable, but may have sound pages. Oldest first.

  settings @11 :Common.WaitingSettings; # In the answer to `list`.
  standing @14 :Common.Standing;
}

struct StorePages {
  # A range of 128 pages; only the last may be shorter. Ranges are sent in order, at most 4 unanswered. A range that
  # leaves a hole gives `gap`. The range at page 0 of a new upload discards any unfinished upload.
  upload @0 :UInt64;         # Chosen at random by the node.
  firstPage @1 :UInt32;
  minLsn @2 :UInt64;         # These pages have every log record below this LSN.
  pages @3 :Data;            # Raw. Their own checksum fields mean nothing.
  checksum @4 :UInt64;       # XXH3 of `pages`, seeded with the database id xor `firstPage`.
}

struct FinishBackup {
  # Sent only once the archive is durable up to `endLsn`.
  upload @0 :UInt64;
  pageCount @1 :UInt32;
  minLsn @2 :UInt64;         # The log's end when the backup began. No page from `pageCount` on existed then.
  endLsn @3 :UInt64;         # Above every stored page's LSN, and a `durableLsn` that the archiver has given.
  oldestOpenLsn @4 :UInt64;  # The first record of any transaction open at `minLsn`, or else `minLsn`.
}

struct BackupInfo {
  identity @0 :Common.Identity;
  backupId @1 :UInt64;       # Counts up from 1.
  unixMs @2 :Int64;
  pageCount @3 :UInt32;
  minLsn @4 :UInt64;         # Replay onto any of its pages needs no log below this.
  endLsn @5 :UInt64;
  storedBytes @6 :UInt64;    # Of all that it uses, shared or not.
  addedBytes @7 :UInt64;     # What it added to the folder when it was made.
  oldestOpenLsn @8 :UInt64;  # Any point from `endLsn` on is restorable from it, if the archive reaches back to here.
  rolledForward @9 :Bool;    # It was made from another and the archive.
  origin @10 :Common.Origin; # The database's.
  inherited @11 :Bool;       # It is a clone's first, and its images are an ancestor's.
  isInBucket @12 :Bool;      # All of it is uploaded, and so is its log. Only `list` sets it.
}

struct Coverage {
  restorable @0 :List(Restorable); # One for each unbroken stretch of the archive that has a backup, oldest first.
  uploadedLsn @1 :UInt64;    # A comeback from the bucket alone would have all log below this. 0 if none can come back.

  struct Restorable {
    # `fork` accepts every point from `fromLsn` to `toLsn`, both included, until retention moves on.
    fromLsn @0 :UInt64;
    toLsn @1 :UInt64;
    backupUnixMs @2 :Int64;  # When the backup at `fromLsn` was made.
  }
}

struct RollForwardRequest {
  lsn @0 :UInt64;            # The backup must be complete through this LSN,
  newerThan @1 :UInt64;      # and have a higher id than this.
}

struct RollForward {
  union {
    pagesLeft @0 :UInt64;
    backup @1 :BackupInfo;
  }
}

struct Fetch {
  # Asks for pages [firstPage, endPage), at most 1,024.
  backupId @0 :UInt64;       # 0 means the newest that has these pages undamaged, even if it is no longer listed.
  firstPage @1 :UInt32;
  endPage @2 :UInt32;
  urgent @3 :Bool;           # A transaction waits. It never queues behind a fetch that is not urgent.
}

struct Images {
  backupId @0 :UInt64;
  minLsn @1 :UInt64;         # All the pages asked for have every log record below this LSN.
  pageCount @2 :UInt32;      # The backup's. Pages from here on did not exist, and have no image.
  blocks @3 :List(Data);     # Image blocks (common/format/image_block.hpp). They may hold other pages too.
  owner @4 :UInt64;          # The database whose id seals `blocks`: this one, or for a clone an ancestor.
}

struct HeatSummary {
  # How much each range of 128 pages has been used lately, so that a restore can begin with the hottest.
  rangesPerLevel @0 :UInt32; # From 1 to 1,024. Each level is the mean of this many adjacent ranges.
  levels @1 :Data;
  # At most 32,768 bytes. Each is 0 for no heat, and otherwise 128 + 8 * log2(heat). Ranges beyond them have none.
}

struct StandIn {
  # Log that the archiver has not acknowledged. It is answered once it is durable, and the standing's `log` then ends
  # at or beyond this batch. That end counts as a second copy if the standing has `isCopy`. A sender has at most 4
  # unanswered. Under a fence it gives `unavailable`.
  #
  # The stand-in log is one unbroken range of one epoch. backupd drops only what the archiver has acknowledged, to
  # backupd or to the node, so the archiver has acknowledged all below the range. The first batch of a later epoch
  # replaces the log.

  lsn @0 :UInt64;
  # Bytes that backupd has already must match, or it gives `conditionFailed`. A batch that begins beyond both the
  # range's end and `archivedLsn` gives `gap`. One that begins between the two replaces the log.

  records @1 :Data;          # As in the archiver's `Append`,
  checksum @2 :UInt64;       # and so is this.
  archivedLsn @3 :UInt64;    # The archiver's last acknowledged LSN.
  limitBytes @4 :UInt64;     # node.log_limit. A stand-in log that is this long already gives `logFull`. 0 means none.
}

struct Fence {
  attempt @0 :UInt64;
  # One above the standing's, or `conditionFailed`. While the taker has to wait it gives `busy`. Repeating a fence that
  # stands holds off other takers for one more lease, so repeat it during a long copy.

  claim @1 :UInt64;          # The takeover's id, as the archiver will get it.
  taker @2 :Common.Taker;
}

struct OpenEpoch {
  attempt @0 :UInt64;
  claim @1 :UInt64;
}
