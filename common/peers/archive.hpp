#pragma once

// The archiver's protocol: schemas/archive.capnp as plain structs. See messages.hpp.

#include <map>
#include <optional>

#include "common/base/limits.hpp"
#include "common/format/commit_effect.hpp"
#include "common/format/commit_search.hpp"
#include "common/peers/messages.hpp"
#include "common/wire/waiting_settings.hpp"

namespace regrow::archiver {

inline constexpr std::size_t kMaxAppendBytes = 8 * kMiB;

// The requests. Each names its answer.

// Answered with an ArchiveStatus for each database.
struct StatusQuery {};

// Attach, Append, Trim and Drop are answered with the Lsn up to which the archive is durable.
struct Attach {
  Origin origin;
  Lsn start;  // Of the log that the node still has.
  std::uint32_t page_count = 0;
  Lsn end;                        // Of the node's durable log.
  std::uint64_t takeover_id = 0;  // `claim` in the schema.
};

struct Append {
  Lsn lsn;
  ByteView records;
  std::uint64_t checksum = 0;

  // With the checksum that binds these records to their database and their LSN (R10).
  static Append sealed(DatabaseId database, Lsn lsn, ByteView records);
};

struct Trim {
  Lsn lsn;
};

struct Drop {};

// Answered with a SliceView.
struct Lookup {
  PageRange pages;
  LsnRange lsns;
  Bytes cursor;
  bool in_log_order = false;
  bool urgent = false;
};

// TakeOver, Locate and Fork are answered with an ArchivedState.
struct TakeOver {
  std::uint64_t takeover_id = 0;  // `claim` in the schema.
  bool dry_run = false;
  std::uint64_t lapse_id = 0;
  Taker taker;
  Lsn must_reach;
};

// Asks for a point in the database's history. A plain Lsn stands for the last point at or before that LSN.
struct Locate {
  struct End {};
  struct Time {
    std::uint64_t unix_us = 0;
  };
  struct Mark {
    std::string name;
  };
  // The first point at or after this LSN.
  struct From {
    Lsn lsn;
  };

  std::variant<End, Lsn, Time, Mark, From> where;
};

struct Fork {
  Origin origin;
};

// Answered with a History.
struct HistoryQuery {
  Lsn before = Lsn::max();
  std::uint64_t since_us = 0;
  std::uint64_t until_us = UINT64_MAX;
  std::string table;
  std::uint64_t min_bytes = 0;
  bool marks_only = false;
  std::uint32_t limit = 1000;
};

// Answered with RangeNumbers.
struct ChangedPages {
  LsnRange lsns;
};

// Answered with Verified.
struct Verify {
  Bytes cursor;
};

// A CommitSearch is answered with CommitsFound.
// Renew, Release and StandingQuery are answered with the Lsn up to which the archive is durable, and a
// Standing.
using regrow::Renew;
using Request = PeerRequest<StatusQuery, Attach, Append, Lookup, TakeOver, Locate, HistoryQuery, ChangedPages,
                            Verify, Trim, Fork, Drop, CommitSearch, StandingQuery, Release, LogQuery, Renew>;

// The answers.

struct BucketStatus {
  std::string url;
  Lsn uploaded_lsn;
  Epoch uploaded_epoch;
  std::uint64_t lag_ms = 0;
  std::uint64_t pending_bytes = 0;
};

struct ArchiveStatus {
  Identity identity;
  Lsn start_lsn;
  Lsn sorted_lsn;
  Lsn durable_lsn;
  std::uint32_t runs = 0;
  std::uint64_t run_bytes = 0;
  std::vector<std::string> warnings;
  std::vector<std::string> disks;
  Origin origin;
  std::vector<LsnRange> stretches;  // All unbroken log, oldest first.
  std::uint64_t takeover_id = 0;    // `claim` in the schema.
  bool is_encrypted = false;
  std::optional<BucketStatus> bucket;
  WaitingSettings settings;
  Standing standing;
  bool is_fenced = false;
  bool is_read_only = false;
};

// One chunk of the answer to a lookup: ArchiveSlice in the schema.
struct SliceView {
  LsnRange lsns;
  std::vector<ByteView> blocks;
  bool more = false;
  ByteView cursor;
  std::uint32_t runs_probed = 0;
  DatabaseId owner;
  bool is_log = false;  // The blocks hold the log itself, from `log_lsn` on, and not records sorted by page.
  Lsn log_lsn;
};

// A database at one point of its archive: Handover in the schema.
struct ArchivedState {
  struct Transaction {
    Lsn first_lsn;
    RecordRef undo_next;
    std::vector<PageId> tables;
  };

  Lsn lsn;
  Lsn unbroken_from;
  std::uint32_t page_count = 0;
  std::uint64_t last_commit_us = 0;  // UTC, or 0 if there is no commit.
  std::uint64_t clock_us = 0;        // The latest time of a commit or a mark.
  std::vector<Transaction> open_transactions;
};

// A commit or a named mark.
struct Event {
  Lsn lsn;  // As a point, this is just before the event,
  Lsn end;  // and this is just after it.
  std::uint64_t unix_us = 0;
  std::string mark;
  std::vector<std::string> tables;
  std::uint64_t bytes_written = 0;
  CommitEffect effect;

  bool is_commit() const { return mark.empty(); }
  friend bool operator==(const Event&, const Event&) = default;
};

struct History {
  std::vector<Event> events;  // Newest first.
  Lsn next;                   // Where the next query goes on, or 0.
};

// Each number stands for a range of kBackupRangePages pages.
using RangeNumbers = std::vector<std::uint32_t>;
using Archives = std::vector<ArchiveStatus>;
using Reply =
    PeerReply<Archives, Lsn, SliceView, ArchivedState, History, RangeNumbers, Verified, CommitsFound, RawLog>;

// For a caller.
Bytes encode_request(const Request& request);
Reply decode_reply(const Bytes& message);
// Reads no more of a reply than its id.
Result<std::uint64_t> reply_id(const Bytes& message);

// For the archiver.
Request decode_request(const Bytes& message);
Bytes encode_reply(std::uint64_t id, Reply::Body body, std::optional<Standing> standing = {});

}  // namespace regrow::archiver
