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
