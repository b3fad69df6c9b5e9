@0xc3a1f0d27b5e4a04;
# regrow-node, regrow-backupd and tools to regrow-archiver. Every request may be repeated without harm.
#
# A frame may be a bundle: up to 1,024 requests, one after the other, each with its segment table. Only the requests of
# a bundle may be answered in bundles. After a malformed request, the rest of its frame is dropped.

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("regrow::wire");
using Common = import "common.capnp";

struct ArchiveRequest {
  id @0 :UInt64;
  identity @1 :Common.Identity;
  # A database that the archiver does not have gives `notFound`, except to `attach` and `status`.
  # Another epoch than its current one gives `wrongIdentity`.

  union {
    status @2 :Void;         # For all databases. Needs no identity.

    attach @3 :Attach;
    # Creates the database's archive if there is none. Answered with `durableLsn`.

    append @4 :Append;
    # Answered with `durableLsn` once these bytes are durable. A sender has at most 4 unanswered.

    lookup @5 :Lookup;

    takeOver @6 :TakeOver;
    # `identity` has the new epoch. Answered with `handover` once that is durable. From then on the archive takes
    # log only from the new epoch, which goes on at `endLsn`. It gives `gap`, and changes nothing, if the archive
    # has lost log at its end, or lacks the first records of an open transaction.

    # `locate`, `history`, `changedPages` and `verify` only read, and ignore the epoch.

    locate @7 :Common.Point;
    # Answered with `handover`: the state at that point. `notFound` for an unknown mark, `gap` for a point whose log the
    # archive lacks, and `invalidArgument` for an LSN beyond its end. A time before the first commit gives `gap` too. An
    # LSN moves down to the nearest end of a commit, an abort, a mark or an appended batch, so an LSN that the archiver
    # has given as an end or as a start stays exact. For a clone, the four reading requests go on into its ancestors'
    # log.

    history @8 :HistoryQuery;

    changedPages @9 :Common.LsnRange;
    # Answered with `pageRanges`: in order, every range of 128 pages, by its number, that has a record with an LSN in
    # this range. It may name further ranges only if both ends lie within one `run_size` of log.

    verify @10 :Data;
    # Reads part of the database's runs, and checks every byte. The data is the last answer's cursor, or empty.

    trim @11 :UInt64;
    # From backupd, which alone knows what restores and clones need: no log below this LSN is needed any more.
    # Answered with `durableLsn`, once the archive's new start is durable. Only whole runs go, so the start may
    # stay lower. An ancestor's log is never touched.

    fork @12 :Common.Origin;
    # Creates the archive of a clone, which `identity` names with epoch 1. It begins at `forkLsn`, which `locate`
    # gave for the parent, with the parent's state there. Answered with that `handover`, once it is durable.
    # Lookups below `forkLsn` are then answered from the parent's log, for as long as that is kept.

    drop @13 :Void;
    # Deletes a clone's archive. Answered with `durableLsn` 0, also if there is none. A database that is no
    # clone, or that has clones, gives `invalidArgument`. It ignores the epoch. Afterwards `attach` and `fork`
    # give `wrongIdentity` for that id.

    findCommits @14 :CommitSearch;
    # From a node that settles commits. Answered with `commitsFound`, or with `gap` if the archive lacks the log at
    # `fromLsn`.

    locateFrom @15 :UInt64;
    # As `locate`, but the LSN moves up, to the first point that the archive has and is sure of. The end of a backup
    # needs this. That LSN was once the end of a batch, but log that is sent again may be cut into other batches, and
    # the LSN is then no longer a point.

    # common.capnp has the rules for leases and takeovers.

    standing @16 :Common.StandingQuery; # Answered with `durableLsn`.
    release @17 :Common.Release;        # Answered with `durableLsn`.

    renew @19 :Common.LeaseRequest;     # Answered with `durableLsn`. It never waits for a sort, as an append may.

    readLog @18 :Common.LsnRange;
    # Answered with `rawLog`, also for log that is in runs, or with `gap` if the archive lacks it. It ignores the epoch.
  }
}

struct ArchiveReply {
  id @0 :UInt64;
  union {
    error @1 :Common.Error;
    status @2 :List(ArchiveStatus);
    durableLsn @3 :UInt64;   # The archive is durable and unbroken up to here.
    slice @4 :ArchiveSlice;
    handover @5 :Handover;
    history @6 :History;
    pageRanges @7 :List(UInt32);
    verified @8 :Common.Verified;
    commitsFound @9 :CommitsFound;
    rawLog @10 :Common.RawLog;
  }

  standing @11 :Common.Standing;
  # With a successful answer to `standing`, `release`, `renew`, `attach` and `append`. After an append, its `log` has
  # only the end right.
}

struct Attach {
  origin @0 :Common.Origin;
  startLsn @1 :UInt64;
  # The oldest log that the node still has. A new archive begins here. An archive that ends below this LSN begins afresh
  # here too, unless its bucket can fill that hole. An archive that waits for its bucket to give back lost log gives
  # `unavailable`.

  pageCount @2 :UInt32;      # At least the page count at `startLsn`.

  endLsn @3 :UInt64;
  # The end of the node's durable log. An archive that begins here, or that has lost log, refuses a takeover until it
  # reaches this LSN. Until then it may lack commits, and may not know of every open transaction.

  claim @4 :UInt64;
  # The random number of the takeover that began the node's epoch, or 0: see `TakeOver`. If the archive has another
  # number, it gives `wrongIdentity`. That can happen because a takeover that never reached the bucket leaves its epoch
  # free for a second history (R11).
}

struct Append {
  lsn @0 :UInt64;
  # Beyond the archive's end, it gives `gap`. Bytes below the end must match the stored ones, as far as those
  # are still in the tail, or it gives `conditionFailed` and stores nothing.

  records @1 :Data;          # Up to 8 MiB of whole groups of log records: common/format/log_record.hpp.
  checksum @2 :UInt64;       # XXH3 of `records`, seeded with the database id xor `lsn`.
}

struct Lookup {
  # Asks for the records of pages [firstPage, endPage) with LSNs in [fromLsn, toLsn).
  # If it needs log that the archive lacks, it gives `gap`, and if that log is damaged, `corrupt`.
  firstPage @0 :UInt32;
  endPage @1 :UInt32;
  fromLsn @2 :UInt64;
  toLsn @3 :UInt64;
  cursor @4 :Data;           # From the previous slice, or empty.
  urgent @5 :Bool;           # A transaction waits. It never queues behind a lookup that is not urgent.

  inLogOrder @6 :Bool;
  # Log that the archiver has only copied is given as it is, for all pages, and is not sorted first. The answer may
  # end early, where such log begins: ask again from there.
}

struct ArchiveSlice {
  # One chunk of an answer, of about 1 MiB at most.

  fromLsn @0 :UInt64;        # The lookup's.
  toLsn @1 :UInt64;
  # With the earlier slices, `blocks` has every record of the pages in [fromLsn, toLsn), except those that an
  # image below the lookup's toLsn supersedes. If `more` is false, this is the lookup's toLsn, or else the
  # archive's end (but not below fromLsn).

  blocks @2 :List(Data);
  # Run blocks (common/format/run_block.hpp), so ordered that each page's records come in LSN order. They may
  # hold records that were not asked for, but none that an ancestor logged after the fork.

  more @3 :Bool;             # Ask again with this toLsn as fromLsn, and with this cursor.
  cursor @4 :Data;
  runsProbed @5 :UInt32;     # Runs whose index was searched, after the LSN ranges and Bloom filters.
  owner @6 :UInt64;          # The database whose id seals `blocks`: this one, or below a fork an ancestor.

  isLog @7 :Bool;
  logLsn @8 :UInt64;
  # Only for `inLogOrder`: the contents of `blocks` are the log itself, from `logLsn` on. Records from `toLsn` on
  # must be ignored.
}

struct TakeOver {
  claim @0 :UInt64;
  # A random number, not 0, that names this takeover. It has nothing to do with a daemon's claim on a bucket. The new
  # epoch must be above the current epoch, or else be the current epoch with the number that began it. Otherwise the
  # answer is `wrongIdentity`. So no two nodes get the same epoch (R11).

  dryRun @1 :Bool;           # Answer, but change nothing.

  lapseId @2 :UInt64;
  # As it was before the taker fenced backupd. If it has changed, the attempt is void: `conditionFailed`. 0 stands for
  # a takeover without a fence, as by a clone's first node, and gives `invalidArgument` if leases are armed.

  taker @3 :Common.Taker;    # `busy` while it has to wait. A dry run and a repeat check neither this nor `lapseId`.
  mustReachLsn @4 :UInt64;   # The end of the stand-in log. An archive that ends below it gives `gap`.
}

struct Handover {
  # The database's state at `endLsn`: the archive's end, or the point that was asked for.
  endLsn @0 :UInt64;
  pageCount @1 :UInt32;
  lastCommitUs @2 :UInt64;   # The UTC time of the last commit, or 0.
  open @3 :List(OpenTransaction);
  startLsn @4 :UInt64;       # From here to `endLsn` the log is unbroken, through forks too.
  clockUs @5 :UInt64;        # The latest time of a commit or a mark. No later commit or mark may have an earlier time.
}

struct OpenTransaction {
  firstLsn @0 :UInt64;
  undoNextLsn @1 :UInt64;    # The next record to undo, or 0. A lookup of just this page and LSN finds it.
  undoNextPage @2 :UInt32;
  tables @3 :List(UInt32);   # The tables that it wrote: common/format/undo.hpp.
}

struct ArchiveStatus {
  identity @0 :Common.Identity;
  startLsn @1 :UInt64;       # From here to `durableLsn`, no log is known to be missing or damaged.
  sortedLsn @2 :UInt64;      # The runs end here, and the tail begins.
  durableLsn @3 :UInt64;
  runs @4 :UInt32;
  runBytes @5 :UInt64;
  warnings @6 :List(Text);
  disks @7 :List(Text);      # The physical disks under the archiver's folder: common/io/disk.hpp.
  origin @8 :Common.Origin;
  stretches @9 :List(Common.LsnRange);
  # All unbroken log, oldest first. The last is from `startLsn` to `durableLsn`. A clone's stretches reach back into its
  # ancestors' log.
  isEncrypted @10 :Bool;
  bucket @11 :BucketStatus;  # Absent if the archive is kept in a folder.
  claim @12 :UInt64;
  # The number of the takeover that began the epoch, or 0 if there was none or it is not known.

  settings @13 :Common.WaitingSettings; # The archiver's own, so the same for each database.
  standing @14 :Common.Standing;
  isFenced @15 :Bool;        # A comeback has claimed the bucket, so the history goes on in another cluster (R11).
  isReadOnly @16 :Bool;      # The archiver's disk takes no changes, so no takeover can pass.
}

struct BucketStatus {
  url @0 :Text;
  uploadedLsn @1 :UInt64;    # An archiver that took over from the bucket now would have the log up to this LSN.
  uploadedEpoch @2 :UInt32;  # That archiver would have at least this epoch. 0 if it is not known yet.
  lagMs @3 :UInt64;
  # At most how long the oldest log that the bucket lacks has waited, since the archiver started.

  pendingBytes @4 :UInt64;   # Of the files that wait to be uploaded, for all databases.
}

struct CommitSearch {
  lsns @0 :Common.LsnRange;
  stamps @1 :List(UInt64);   # Up to 4,096: common/format/commit_search.hpp.
}

struct CommitsFound {
  reachedLsn @0 :UInt64;     # Every commit from `fromLsn` up to here was looked at. Ask again from here.
  clockUs @1 :UInt64;        # No commit from there on has an earlier time.
  commits @2 :List(Commit);

  struct Commit {
    stamp @0 :UInt64;
    endLsn @1 :UInt64;
    isRemote @2 :Bool;
  }
}

struct HistoryQuery {
  # Asks for the commits and marks that match all of these, newest first.
  beforeLsn @0 :UInt64 = 0xffffffffffffffff; # Only records below this. The last answer's `nextLsn` goes on.
  sinceUs @1 :UInt64;
  untilUs @2 :UInt64 = 0xffffffffffffffff;   # Inclusive.
  table @3 :Text;            # Only commits that wrote it, if it is not empty.
  minBytes @4 :UInt64;       # Only commits whose `bytesWritten` is at least this, and drops of tables.
  marksOnly @5 :Bool;
  limit @6 :UInt32;          # 1 to 10,000.
}

struct History {
  events @0 :List(Event);
  nextLsn @1 :UInt64;        # 0 if the search is over. An answer may have few events, or none, before it is over.

  struct Event {
    lsn @0 :UInt64;          # The record's LSN. As a point, it is just before the event.
    endLsn @1 :UInt64;       # As a point, this is just after it.
    unixUs @2 :UInt64;
    mark @3 :Text;           # A mark's name. Empty for a commit.
    tables @4 :List(Text);
    bytesWritten @5 :UInt64; # Of the keys and values that it wrote, replaced or deleted.
    change @6 :Change;
    rowsWritten @7 :UInt64;
    rowsDeleted @8 :UInt64;
  }

  enum Change {
    unknown @0;              # A mark, or a commit of format 1. It has no counts, and its size lacks deleted values.
    rows @1;
    createTable @2;
    dropTable @3;
  }
}
