#include "archiver/log/event_block.hpp"

#include <algorithm>

#include "common/format/mark.hpp"

namespace regrow::archiver {
namespace {

// Reads a block's points in order, and keeps the LogState at the current point. It is used once.
class PointReader {
 public:
  explicit PointReader(ByteView contents) : in_(contents), point_{Lsn{in_.varint()}, read_log_state(in_)} {}

  // Reads the points up to `limit`, and gives the last. Calls `visit` with each event's record and the point
  // that ends the record's group.
  template <class Visit>
  Result<Point> read_until(Lsn limit, Visit visit, std::vector<PointPlace>* points = nullptr) {
    while (in_.ok() && !in_.at_end()) {
      const Lsn next = point_.lsn + in_.varint();
      if (next > limit) break;
      point_.lsn = next;
      if (points != nullptr) points->push_back({next});
      for (std::uint64_t count = in_.varint(); count > 0 && in_.ok(); --count) {
        const Lsn lsn = earlier();
        const std::optional<LogRecord> record = decode_record(lsn, in_.rest());
        BatchRecord summary;
        if (!record || record->is_page_record() || !summarise(*record, summary)) return malformed();
        in_.bytes(record->encoded.size());
        point_.state.advance({&summary, 1});
        visit(*record, next);
        if (points != nullptr) points->back().has_events = true;
      }
      point_.state.page_count += in_.varint32();
      for (std::uint64_t count = in_.varint(); count > 0 && in_.ok(); --count) read_change();
    }
    if (!in_.ok()) return malformed();
    return std::move(point_);
  }

 private:
  static Failure malformed() { return fail(Errc::corrupt, "a block of commits is malformed"); }

  // Reads an LSN that is stored as its distance back from the current point.
  Lsn earlier() {
    const std::uint64_t distance = in_.varint();
    return distance == 0 ? Lsn{} : Lsn{point_.lsn.value - distance};
  }

  void read_change() {
    OpenTransaction& transaction = point_.state.open_transactions[earlier()];
    transaction.undo_next = {earlier(), PageId{in_.varint32()}};
    for (std::uint64_t count = in_.varint(); count > 0 && in_.ok(); --count) {
      transaction.tables.push_back(PageId{in_.varint32()});
    }
  }

  ByteReader in_;
  Point point_;
};

}  // namespace

void EventSummary::add(const BatchRecord& record) {
  if (record.type == RecordType::commit) {
    add(EventSummary{record.unix_us, record.unix_us, 0, record.name_bits, record.searched_size});
  } else if (record.name_bits != 0) {
    add(EventSummary{record.unix_us, record.unix_us, record.name_bits});
  }
}

void EventSummary::add(const EventSummary& other) {
  min_us = std::min(min_us, other.min_us);
  max_us = std::max(max_us, other.max_us);
  mark_bits |= other.mark_bits;
  table_bits |= other.table_bits;
  max_searched_size = std::max(max_searched_size, other.max_searched_size);
}

void append_event_summary(Bytes& out, const EventSummary& summary) {
  for (const std::uint64_t field :
       {summary.min_us, summary.max_us, summary.mark_bits, summary.table_bits, summary.max_searched_size}) {
    append_varint(out, field);
  }
}

EventSummary read_event_summary(ByteReader& in) {
  return {in.varint(), in.varint(), in.varint(), in.varint(), in.varint()};
}

EventBlock::EventBlock(Lsn begin, const LogState& state) : lsns{begin, begin} {
  append_varint(contents, begin.value);
  append_log_state(contents, state);
}

void EventBlock::add_point(Lsn point, std::span<const EventRecord> records, std::uint32_t new_pages,
                           std::span<const TouchedTransaction> touched, const LogState& state) {
  const auto append_earlier = [&](Lsn lsn) { append_varint(contents, lsn == Lsn{} ? 0 : point - lsn); };
  REGROW_ASSERT(point > lsns.end);
  append_varint(contents, point - lsns.end);
  lsns.end = point;
  append_varint(contents, records.size());
  for (const EventRecord& record : records) {
    append_earlier(record.summary->lsn);
    contents.append(record.encoded);
    summary.add(*record.summary);
  }
  append_varint(contents, new_pages);
  append_varint(contents, touched.size());
  for (const auto& [first, tables_before] : touched) {
    const OpenTransaction& transaction = state.open_transactions.at(first);
    append_earlier(first);
    append_earlier(transaction.undo_next.lsn);
    append_varint(contents, transaction.undo_next.page.value);
    const auto tables = std::span(transaction.tables).subspan(tables_before);
    append_varint(contents, tables.size());
    for (const PageId table : tables) append_varint(contents, table.value);
  }
}

Result<Point> last_point(ByteView contents, Lsn limit) {
  return PointReader(contents).read_until(limit, [](const LogRecord&, Lsn) {});
}

Result<std::vector<PointPlace>> decode_points(ByteView contents) {
  std::vector<PointPlace> points;
  REGROW_TRY(PointReader(contents).read_until(
      Lsn::max(), [](const LogRecord&, Lsn) {}, &points));
  return points;
}

Result<std::vector<Event>> decode_events(ByteView contents) {
  std::vector<Event> events;
  REGROW_TRY(PointReader(contents).read_until(Lsn::max(), [&](const LogRecord& record, Lsn end) {
    if (record.type == RecordType::commit) {
      const CommitInfo commit = decode_commit_info(record.body).value();
      events.push_back({record.lsn,
                        end,
                        commit.unix_us,
                        {},
                        {commit.tables.begin(), commit.tables.end()},
                        commit.bytes_written,
                        commit.effect});
    } else if (const std::optional<MarkInfo> mark = named_mark(record)) {
      events.push_back({record.lsn, end, mark->unix_us, std::string(mark->name)});
    }
  }));
  return events;
}

Status for_each_event_record(ByteView contents, const std::function<void(const LogRecord&)>& visit) {
  REGROW_TRY(
      PointReader(contents).read_until(Lsn::max(), [&](const LogRecord& record, Lsn) { visit(record); }));
  return {};
}

// look_at may assume a sound record, because PointReader has checked each.
Result<Lsn> search_commits(ByteView contents, const CommitSearch& search, CommitsFound& found) {
  REGROW_LET(point, PointReader(contents).read_until(search.lsns.end, [&](const LogRecord& record, Lsn) {
    found.look_at(record, search);
  }));
  return point.lsn;
}

}  // namespace regrow::archiver
