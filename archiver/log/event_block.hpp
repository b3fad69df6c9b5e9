#pragma once

// An event is a commit, an abort or a mark. A point is an LSN at which the archive knows the LogState: the
// end of each group with an event, and the end of each batch. A clone or a restore to an earlier time begins
// at a point.
//
// An event block has the points of a range of log. Its contents are varints. Within a point's entry, an LSN
// is stored as its distance back from the point, with 0 for none:
//
//   the LSN at which the block begins, and the LogState there (archiver/log/log_state.hpp)
//   for each point:
//     its distance from the previous point
//     the number of its events; for each, its LSN and the log record
//     how much the page count has grown
//     the number of open transactions that have changed; for each, its first LSN, the LSN and the page of its
//       next record to undo, the number of its new tables, and those tables

#include <functional>
#include <string>
#include <vector>

#include "archiver/log/log_state.hpp"
#include "common/peers/archive.hpp"

namespace regrow::archiver {

// Sums up the events of a block or a chapter, so that a search can skip those that cannot match. Stored as
// varints, in this order.
struct EventSummary {
  std::uint64_t min_us = UINT64_MAX;
  std::uint64_t max_us = 0;
  std::uint64_t mark_bits = 0;  // The name_bit of each mark's name. `table_bits` is the same for tables.
  std::uint64_t table_bits = 0;
  std::uint64_t max_searched_size = 0;

  bool is_empty() const { return min_us > max_us; }
  void add(const BatchRecord& record);
  void add(const EventSummary& other);
};

void append_event_summary(Bytes& out, const EventSummary& summary);
// The caller must check `in.ok()` afterwards.
EventSummary read_event_summary(ByteReader& in);

// A commit, an abort or a mark. It points into its batch.
struct EventRecord {
  const BatchRecord* summary = nullptr;
  ByteView encoded;
};

// An event block in memory. An EventLog builds it, and never changes a block that it has handed out.
struct EventBlock {
  LsnRange lsns;  // From the block's beginning to its last point.
  EventSummary summary;
  Bytes contents;

  EventBlock(Lsn begin, const LogState& state);
  // `touched` has each open transaction that changed since the last point, once. `state` is the state at
  // `point`.
  void add_point(Lsn point, std::span<const EventRecord> records, std::uint32_t new_pages,
                 std::span<const TouchedTransaction> touched, const LogState& state);
};

struct Point {
  Lsn lsn;
  LogState state;
};

// The block's last point at or below `limit`, or else the block's beginning.
Result<Point> last_point(ByteView contents, Lsn limit);

// A point without its state.
struct PointPlace {
  Lsn lsn;
  bool has_events = false;  // Otherwise, only the end of a batch makes it a point.
};

// Both give their results in LSN order. The block's beginning is not among its points.
Result<std::vector<PointPlace>> decode_points(ByteView contents);
Result<std::vector<Event>> decode_events(ByteView contents);
// Calls `visit` with the log record of each event, in LSN order.
Status for_each_event_record(ByteView contents, const std::function<void(const LogRecord&)>& visit);
// Passes each of the block's commits up to the search's end to `found`. Gives the last point at or below that
// end.
Result<Lsn> search_commits(ByteView contents, const CommitSearch& search, CommitsFound& found);

}  // namespace regrow::archiver
