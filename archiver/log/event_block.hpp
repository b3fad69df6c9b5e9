#pragma once

// A point is an LSN at which the archive knows the LogState: the end of each group with a commit, an abort or
// a mark, and the end of each batch. An event block has the points of a stretch of log. Its contents are
// varints, and an LSN is stored as its distance back from the point, with 0 for none:
//
//   the LSN at which it begins, and the LogState there (archiver/log/log_state.hpp)
//   for each point:
//     its distance from the one before
//     the number of its commits, aborts and marks; for each, its LSN and the log record
//     how much the page count has grown
//     the number of open transactions that have changed; for each, its first LSN, the LSN and the page of its
//       next record to undo, the number of its new tables, and those

#include <string>
#include <vector>

#include "archiver/log/log_state.hpp"
#include "common/peers/archive.hpp"

namespace regrow::archiver {

// What a search must know of some events in order to pass them by. Stored as varints, in this order.
struct EventSummary {
  std::uint64_t min_us = UINT64_MAX;
  std::uint64_t max_us = 0;
  std::uint64_t mark_bits = 0;  // The name_bit of each name.
  std::uint64_t table_bits = 0;
  std::uint64_t max_searched_size = 0;

  bool is_empty() const { return min_us > max_us; }
  void add(const BatchRecord& record);
  void add(const EventSummary& other);
};

void append_event_summary(Bytes& out, const EventSummary& summary);
// The caller checks `in` afterwards.
EventSummary read_event_summary(ByteReader& in);

// A commit, an abort or a mark. It points into its batch.
struct EventRecord {
  const BatchRecord* summary = nullptr;
  ByteView encoded;
};

struct EventBlock {
  LsnRange lsns;  // From its first state to its last point.
  EventSummary summary;
  Bytes contents;

  EventBlock(Lsn begin, const LogState& state);
  // `touched` has what changed since the last point, once each, and `state` is that at `point`.
  void add_point(Lsn point, std::span<const EventRecord> records, std::uint32_t new_pages,
                 std::span<const TouchedTransaction> touched, const LogState& state);
};

struct Point {
  Lsn lsn;
  LogState state;
};

// The block's last point at or below `limit`, or else its beginning.
Result<Point> last_point(ByteView contents, Lsn limit);
struct PointPlace {
  Lsn lsn;
  bool has_events = false;  // Otherwise, only the end of a batch makes it a point.
};

// Both in LSN order. The block's beginning is not among its points.
Result<std::vector<PointPlace>> decode_points(ByteView contents);
Result<std::vector<Event>> decode_events(ByteView contents);
// Shows `found` the block's commits up to the search's end, and gives the last point there.
Result<Lsn> search_commits(ByteView contents, const CommitSearch& search, CommitsFound& found);

}  // namespace regrow::archiver
