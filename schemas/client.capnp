@0xc3a1f0d27b5e4a02;
# Clients to regrow-node.
#
# A frame may be a bundle: up to 1,024 requests, one after the other, each with its segment table. That is much
# cheaper than a frame for each. A piece that cannot be parsed, or is past that limit, is answered with id 0, and the
# rest of its frame is dropped. Once a connection has sent a bundle, its replies may come in bundles too.
#
# SETTLING A COMMIT WHOSE ANSWER WAS LOST
#
# This concerns `createTable`, `dropTable`, and a batch that commits a transaction which has sent, in any of its
# batches, an operation other than get and scan. If any other transaction loses an answer, it has changed nothing:
# report `transactionLost`. `Batch.token` plays no part.
#
# 1. The answer to each heartbeat has a `ticket`. Keep the newest, and note when its heartbeat was sent. Forget it
#    when the connection breaks or is replaced, and on any `transactionLost` from the node.
# 2. Put that ticket into the committing request. If there is none, or it is more than 5 s old, first send a
#    heartbeat and await its answer. If it is more than 1 s old, use it, and send one heartbeat without waiting.
# 3. A request is never sent twice. If the connection breaks after it may have left, or its answer cannot be
#    parsed, make its receipt. That is the lower-case hex of these bytes, with little-endian numbers:
#      the ticket | the request's id, 8 bytes | its timeoutMs, 4 bytes | the CRC-32 (as zlib's) of all before, 4 bytes
# 4. Send `settle` with the receipt and the time that is left, on any connection to the database's current node.
#      committed = true    It committed, and is as durable as if it had been acknowledged. Its results are lost.
#      committed = false   It changed nothing, and never will. Report `transactionLost`. It may be run again.
#      `busy`, `unavailable`, or no connection, or a broken one: ask again after 50 ms, until the deadline.
#      any other error, or the deadline: report `commitUnknown` with the receipt.
# 5. If the request's deadline passes without an answer, or the node itself answers `commitUnknown`, report that
#    with the receipt. Any process may send `settle` later, any number of times.
#
# Any other error in answer to the committing request means that it did not commit. After `deadlock` and
# `transactionLost` a client may run the whole transaction again.

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("regrow::wire");
using Common = import "common.capnp";
using Admin = import "admin.capnp";

struct Request {
  id @0 :UInt64;
  # Above 0, and rising in the order of sending. The node drops a request whose id does not rise.

  timeoutMs @1 :UInt32;
  # How long the request may wait for locks, pages and durability. 0 means without limit.

  ticket @16 :Data;
  # Makes it possible to settle this request's commit. Without one it commits all the same. With a ticket, the request
  # is rolled back with `transactionLost` if the ticket is another connection's, if a `settle` has voided it, or if by
  # the node's clock the ticket is more than `timeoutMs` (unless that is 0) plus 60 s old at the commit.

  union {
    heartbeat @2 :Void;
    # Answered with `done` and a `ticket`. A connection that is silent for 10 s loses its open transactions, so a client
    # sends this every second in which it has open transactions, or awaits a reply, and sends nothing else.

    batch @3 :Batch;
    createTable @4 :Text; # 1 to 128 bytes of UTF-8 without control characters.
    dropTable @5 :Text;
    listTables @6 :Void;
    status @7 :Void;

    check @8 :Void;
    # Verifies every tree and page. `status` shows its progress.

    addDevice @9 :Text;
    # An absolute path of a folder, on the node's host, that may hold a data file.

    createBackup @10 :Void;
    # Answered once the backup is usable. `status` shows its progress.

    retireDevice @11 :Void;
    # Starts a backup, and then a restore onto a spare in another folder. It is answered at once.

    changeSetting @12 :Text;
    # KEY=VALUE, for node.durability, archiver.address or backup.address. It lasts until the node stops.

    listTransactions @13 :Void;
    # The open transactions, oldest first.

    killTransaction @14 :UInt64;
    # Rolls back a client's transaction, by its id in that list.

    mark @15 :Text;
    # Names this point of the log, for clones. The name is as a table's. Answered with `marked` once the archiver
    # has it, or with `commitUnknown` if it is in the log, and the archiver is away or the time is up.

    settle @17 :Text;
    # Asks whether the request with this receipt committed, and is answered with `committed`. It needs the right to
    # write. If that request is still on its way or running, its connection's tickets become void, so that it never
    # commits. A transaction whose operations changed no row counts as not committed. An error decides nothing:
    #   invalidArgument  the receipt is damaged
    #   wrongIdentity    it is of another database
    #   unavailable      this node is stopping, or was replaced by the one that gave the ticket
    #   busy             1,024 of these wait on this connection, or 4,096 on the node
    #   timeout          the log disk or the archiver, which is needed, did not answer in time
    #   gap, corrupt     the log of that time is past retention, lost or damaged

    switchover @18 :Text;
    # Hands the database to the standby of this name, or to any standby if the name is empty. It is answered with
    # `done` once another node has taken over. After `timeout`, no standby took over, and this node serves again. After
    # any other error nothing has changed.
  }
}

struct Reply {
  id @0 :UInt64;
  union {
    error @1 :Common.Error;
    done @2 :Void;
    results @3 :List(OperationResult); # One for each operation of the batch.
    tables @4 :List(Text);             # Sorted.
    status @5 :Admin.NodeStatus;
    check @6 :Admin.CheckReport;
    backupId @7 :UInt64;
    transactions @9 :List(Admin.TransactionInfo);
    marked @10 :Marked;
    committed @12 :Bool;
  }

  ticket @11 :Data;
  # Only in the answer to a heartbeat. Opaque, and at most 64 bytes.

  transactionOpen @8 :Bool;
  # Whether the batch's transaction is still open. A batch that is refused before it starts (a limit, an
  # unknown table) changes nothing and leaves an earlier transaction open. Any later error rolls it back.

  notServing @13 :Bool;
  # This node is a standby, or is handing the database to one. It answers `status`, and gives `unavailable` for all
  # else. Such a request has had no effect, and never will: try another address, and run the transaction again.
}

struct Marked {
  lsn @0 :UInt64;          # Just after the mark.
  unixUs @1 :UInt64;
}

struct Batch {
  # Operations that run in order, in one serializable transaction.

  transaction @0 :UInt64;
  # The client's name for the transaction, unique on its connection.

  step @1 :UInt32;
  # 0 begins the transaction, and each further batch counts up by one. A batch may be sent before the one
  # ahead of it is answered. A step out of order rolls the transaction back. A refused batch does not use up
  # its step, so a commit that was sent behind it cannot commit the transaction without it.

  ending @2 :Ending;
  durability @3 :Durability;
  token @4 :Data;          # Up to 32 bytes, stored in the commit record.
  tables @5 :List(Text);
  operations @6 :List(Operation);

  enum Ending {
    keepOpen @0;
    commit @1;
    rollback @2;
  }

  enum Durability {
    clusterDefault @0;
    local @1;              # On the node's log disk.
    remote @2;             # On the archiver's disk too.
  }
}

struct Operation {
  kind @0 :Kind;
  table @1 :UInt16;        # An index into the batch's `tables`.
  key @2 :Data;            # 0 to 1,024 bytes. For a range, its inclusive start.
  value @3 :Data;          # Up to 16 MiB.
  end @4 :Data;            # A range's exclusive end, up to 1,025 bytes. Null means the end of the table.
  offset @5 :UInt32;
  length @6 :UInt32 = 0xffffffff;
  limit @7 :UInt32;        # The most rows that a scan returns. 0 means as many as fit in one answer.
  delta @8 :Int64;
  forUpdate @9 :Bool;      # A get or scan takes write locks.
  reverse @10 :Bool;       # A scan starts at the end of its range.
  readCommitted @11 :Bool; # A scan waits for writers, but keeps no locks on rows.

  required @12 :Bool;
  # Fail with `conditionFailed`, and so roll back, if a get, delete, patch or add finds no row, or if an
  # insert finds one.

  skipLocked @13 :Bool;
  # Only for a scan with `forUpdate`; otherwise `invalidArgument`. It returns, and locks, the rows that it can lock at
  # once. It passes over those that another transaction has read or written, holds in a range, or waits for, and they
  # do not count towards `limit`. It locks no range, so others may insert there, and a second scan may find more. An
  # empty result does not show that the range is empty. It still waits for a lock on the whole table. `more` and paging
  # are as for any scan.

  wholeValue @14 :Bool;
  # Only for an add at offset 0; otherwise `invalidArgument`. The add fails with `invalidArgument`, and so rolls back,
  # unless the value has exactly `length` bytes. Clients set it when their caller names no offset, so that text is
  # not taken for a counter.

  enum Kind {
    get @0;                # The part of the value in [offset, offset + length), cut to the value's size.
    scan @1;               # The rows in [key, end), each value sliced as for get.
    put @2;
    insert @3;             # Put, unless the key exists.
    delete @4;
    deleteRange @5;        # The rows in [key, end).
    patch @6;              # Overwrite with `value` at `offset`. It must lie inside the stored value.
    add @7;
    # Add `delta` to the signed little-endian integer of `length` bytes (1, 2, 4 or 8) at `offset`.
    # Overflow is an error.
  }
}

struct OperationResult {
  found @0 :Bool;          # The key existed before the operation.
  value @1 :Data;          # get
  number @2 :Int64;        # get: the whole value's size. add: the new integer. deleteRange: rows deleted.
  rows @3 :List(Row);      # scan
  more @4 :Bool;
  # The scan stopped at its limit, or at about 1 MiB, before it saw the end of its range. It then has at
  # least one row. Go on from just past the last.
}

struct Row {
  key @0 :Data;
  value @1 :Data;
}
