@0xc3a1f0d27b5e4a01;
# What all of Regrow's protocols share.
#
# A message is one ZeroMQ frame that holds one unpacked Cap'n Proto message with its segment table. A caller
# connects a DEALER socket to a daemon's ROUTER socket. Each request has an `id` that its reply repeats, and
# replies may come in any order. A frame that cannot be parsed is answered with id 0 and `malformed`. The
# limits on sizes and nesting are in common/base/limits.hpp. client.capnp also allows several messages in a frame.
#
# A daemon that has a key speaks only CURVE, and only with the keys in its allow list. docs/security.md says
# which role may send which request.
#
# An LSN is the offset of a log record's first byte in the database's log, which starts at 0. All ranges of
# LSNs and of pages are half-open.

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("regrow::wire");

enum ErrorCode {
  internal @0;
  malformed @1;        # The message cannot be parsed, or is of a kind that this release does not know.
  invalidArgument @2;
  tooLarge @3;         # A key, value, batch or answer is past its limit.
  notFound @4;
  alreadyExists @5;
  unknownTable @6;
  conditionFailed @7;  # An operation marked `required` did not find what it required.
  deadlock @8;         # The transaction was rolled back to break a deadlock. Run it again.
  timeout @9;          # The deadline passed. The transaction did not commit.
  transactionLost @10; # The node has no such transaction: it was rolled back, or the node restarted.
  commitUnknown @11;   # The transaction may or may not have committed.
  unavailable @12;     # A daemon does not answer, or cannot serve this yet.
  busy @13;            # A bound on queues or transactions is reached. Try again later.
  logFull @14;
  noSpace @15;
  io @16;
  corrupt @17;         # Stored bytes fail their checks.
  gap @18;             # Log that is needed is missing.
  wrongIdentity @19;   # The database id or the epoch does not match.
  denied @20;          # The caller's key is not allowed to do this.
}

struct Error {
  code @0 :ErrorCode;
  message @1 :Text;    # For people: the cause, and what to do next.
}

struct Identity {
  database @0 :UInt64; # Random, and never 0.
  epoch @1 :UInt32;    # Starts at 1. A takeover raises it.
}

struct Origin {
  # Where a database's history begins. All zero, unless the database is a clone.
  parent @0 :UInt64;
  forkLsn @1 :UInt64;  # Its own log starts here. What lies below belongs to the parent.
  pageCount @2 :UInt32;
}

struct LsnRange {
  fromLsn @0 :UInt64;
  toLsn @1 :UInt64;
}

struct Point {
  # A moment in a database's history. At it, the database holds exactly the commits whose records end at or below
  # its LSN. The archiver may move that LSN down, but never past a commit or a mark.
  union {
    end @0 :Void;            # The end of the archive.
    lsn @1 :UInt64;
    unixUs @2 :UInt64;       # Just after the last commit at or before this UTC time.
    mark @3 :Text;           # Just after the newest mark of this name.
  }
}

struct WaitingSettings {
  # How a running daemon differs from what it would be after a restart, because its file has been changed.
  changes @0 :List(Change);
  problem @1 :Text;          # Why the daemon would not start with its file as it is now. Empty if it would.

  struct Change {
    name @0 :Text;           # Such as "node.buffer_pool".
    inEffect @1 :Text;       # Both values are written as in TOML.
    saved @2 :Text;
  }
}

struct Verified {
  # One step of a verification.
  files @0 :UInt32;          # Finished in this step.
  bytes @1 :UInt64;          # Read in this step.
  totalBytes @2 :UInt64;     # The bytes of all steps together.
  problems @3 :List(Text);   # Each names a file, or a hole between files, and what is lost with it.
  cursor @4 :Data;           # Empty after the last step.
}

# Leases, probation and takeover (R14, R15). Both daemons keep these facts for each database, by the same rules.
#
# LEASE. A node may answer clients while it holds a lease from either daemon. A reply with `isGranted` gives one. It
# lasts `lengthMs` from when the node SENT the request, less a margin for drift.
#
# SEAT. A node that runs on a copy of the serving node's folders has the same epoch. So each node has a `seat`, which
# two nodes that run at the same time never share, and a daemon grants leases only to the seat that it has on record.
# A node moves that record to its own seat by naming the old one in `follows`, once no lease is out.
#
# EVIDENCE. Lifting a fence and ending a probation need the same proof: the node sees the fence or the probation in
# one daemon's reply, AFTERWARDS sends a lease request to the other daemon, and that reply has `isAccepted`.
#
# TAKEOVER. The taker asks both daemons for their `standing` until both have `waitMs` 0. Its epoch is one above
# both of theirs. It notes the archiver's `lapseId`, and only then:
#   1. `fence` at backupd, which from then on gives no lease and takes no log. The reply has the stand-in log's range.
#   2. If `logEpoch` is the archiver's epoch, the taker copies that log from the archiver's end on: `readLog` at
#      backupd, and `append` at the archiver, in the old epoch and without a lease. The log of an earlier epoch is
#      ignored, and that of a later one forbids the takeover. Then `takeOver` at the archiver, with the noted `lapseId`.
#   3. `open` at backupd. The taker must not serve, attach, or save a state from which it would, before this succeeds:
#      until then only the archiver knows of the new epoch, and the archiver's disk may be lost.
# After `conditionFailed` or `wrongIdentity` at any step, the taker begins anew, with a new fence. It never pairs a
# fence with a `lapseId` that it read later. A taker that dies blocks the next for one lease at most, or for four
# leases after step 3, which is the time that a winner has to start and ask for its lease.
#
# Each lease request that the archiver accepts changes its `lapseId`. That voids every attempt under way, even one
# whose fence backupd has forgotten, and is why the evidence above lets the old node lift a fence.

struct Member {
  # A node, serving or standing by.
  name @0 :Text;             # Up to 128 bytes.
  address @1 :Text;          # For clients. Up to 512 bytes.
  silentMs @2 :UInt32;       # In a reply: how long ago the daemon last heard from it.
}

struct LeaseRequest {
  # From the node of the current epoch.

  holder @0 :UInt64;
  # Random, and not 0. A node takes a new one at each start, and after a `release`, so that a release that comes late
  # cannot end a later lease.

  lengthMs @1 :UInt32;
  # Above 0, it arms leases, durably, and asks for one. 0 disarms, but only once no lease is left: repeat it until
  # the standing's `lengthMs` is 0. With 0, nothing is accepted, and the fields below are ignored.

  endProbation @2 :UInt64;
  # Ends the probation that has this id, before the lease is decided. The node needs the evidence, for which the other
  # daemon may be on probation too. A node that has just made the database or the clone, and has answered nothing yet,
  # needs none. The two daemons together must also hold all log that was acknowledged:

  mustReachLsn @3 :UInt64;
  # The probation goes on while this daemon's log ends below this LSN. For the archiver, it is the end of what was
  # acknowledged, or the start of a stand-in log that reaches that end. For backupd, it is 0 if the archiver has all
  # that was acknowledged, and otherwise the end of that. After a start, all the node's log counts as acknowledged.

  liftFence @4 :UInt64;      # At backupd, with the evidence: lifts the fence of exactly this attempt.

  node @5 :Member;           # For reports.

  pair @6 :UInt64;
  # A hash of the two addresses at which the node reaches its daemons. The daemon records it before it grants a lease.

  seat @7 :UInt64;
  follows @8 :UInt64;
  # The daemon records `seat` before it grants a lease. If it has another on record, nothing is accepted unless that is
  # `follows` and no lease is out. A node that has once had the seat never follows again.
}

struct Release {
  # The holder has stopped answering for good, so its lease ends now, and it is granted no other. Send it to both.
  holder @0 :UInt64;
  graceMs @1 :UInt32;        # For a restart: no automatic takeover for this long, or until a node asks for a lease.
  successor @2 :Text;        # If not empty, takers of other names wait one lease more.
}

struct Taker {
  # A node that wants to take over, or that asks how long it would have to wait.
  name @0 :Text;
  isAutomatic @1 :Bool;
  # No operator asked for it. It waits out a grace time too, and gives `unavailable` if the daemon is disarmed or on
  # probation.

  leaseMs @2 :UInt32;
  # The larger `lengthMs` of the two daemons. A daemon on probation may have forgotten a lease, so it waits this long
  # from its start.
}

struct StandingQuery {
  # It ignores the epoch, and grants nothing.
  taker @0 :Taker;           # For whom `waitMs` is worked out.
  standby @1 :Member;        # If present, the daemon lists this standby for the next 10 s. That needs a node's key.
}

struct Standing {
  # A daemon's part in one database's failover, after the request has taken effect.
  epoch @0 :UInt32;
  lengthMs @1 :UInt32;       # The longest lease that may be out. 0 if leases are disarmed.

  waitMs @2 :UInt32;
  # Until a takeover may begin, rounded up: the rest of a lease, of one whole lease after the daemon's start, of a
  # grace time, or of the time for which a new fence or a new epoch holds off other takers.

  probation @3 :UInt64;      # The probation's id, or 0 if there is none. It changes when the daemon restarts.
  isAccepted @4 :Bool;       # This request asked for a lease, in the current epoch, and met no fence and no release.
  isGranted @5 :Bool;        # It also got one: the daemon is not on probation, and has recorded the length.
  isCopy @6 :Bool;           # The daemon's log counts for `remote` commits: there is no probation and no fence.

  log @7 :LsnRange;          # The archiver's last unbroken log, or backupd's stand-in log. Durable, if `isCopy`.
  logEpoch @8 :UInt32;       # Of that log. 0 if backupd has none.

  lapseId @9 :UInt64;        # Only from the archiver. Never 0.
  attempt @10 :UInt64;       # Only from backupd: the highest so far. The first may have any number.
  isFenced @11 :Bool;        # The fence of that attempt stands.

  # Replies to appends leave these out.
  node @12 :Member;          # The last that asked for a lease since the daemon's start, if any.
  standbys @13 :List(Member);

  pair @14 :UInt64;
  # Of the last request that was accepted. If the two daemons differ in this, the node may have left one of them for
  # another, without being able to disarm it. No automatic takeover may begin then.

  seat @15 :UInt64;          # The one on record, or 0 if there is none.
  isHeld @16 :Bool;          # A lease may be out, which is that seat's.
}

struct RawLog {
  # The answer to `readLog`: whole groups of log records, about 1 MiB at most. It is empty only if the range that was
  # asked for is, or begins at or beyond the daemon's end.
  lsn @0 :UInt64;            # The `fromLsn` that was asked for, which must lie between two groups, as must `toLsn`.
  records @1 :Data;
  checksum @2 :UInt64;       # As in an append, so the three fields can be sent on as they are.
}
