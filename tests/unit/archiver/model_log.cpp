#include "tests/unit/archiver/model_log.hpp"

#include <algorithm>
#include <set>

#include "common/format/block.hpp"
#include "common/format/checksum.hpp"
#include "common/format/run_block.hpp"
#include "common/format/undo.hpp"
#include "tests/support/results.hpp"

namespace regrow::archiver {
namespace {

void expect(bool condition, const char* what) {
  if (!condition) throw std::runtime_error(what);
}

// Makes the record a change that can be undone, or else the compensation of its transaction's last one.
void link_for_undo(LogRecord& record, std::vector<RecordRef>& to_undo, Bytes& body, sim::Random& random) {
  const bool compensates = !to_undo.empty() && random.one_in(3);
  if (compensates) to_undo.pop_back();
  if (!to_undo.empty()) record.undo_next = to_undo.back();
  if (compensates) return;
  encode_undo(body, {.table = PageId{1} + random.below(5), .tree = PageId{9}, .key = "k"});
  to_undo.push_back({record.lsn, record.page});
}

Bytes commit_at(Lsn lsn, bool has_stamp) {
  const std::string table = fmt::format("table {}", lsn.value % 90);
  Bytes body;
  Bytes token = "token";
  if (has_stamp) append_stamp(token, {lsn.value, lsn.value % 2 == 0});
  append_commit_info(body, {7 * lsn.value, token, lsn.value % 1000, {"all", table}});
  return body;
}

}  // namespace

ModelLog::ModelLog(std::uint64_t seed, std::size_t bytes, LogShape shape) : shape_(shape) {
  sim::Random random(seed);
  Bytes noise;
  while (noise.size() < 2 * shape.max_redo_bytes + 4096)
    noise.push_back(static_cast<char>('a' + random.below(16)));
  std::map<PageId, Lsn> page_lsns;
  std::vector<Lsn> transactions(6);
  std::map<Lsn, std::vector<RecordRef>> to_undo;

  append_record(bytes_, {.type = RecordType::mark, .body = "start"});
  for (bool in_group = false; in_group || bytes_.size() < bytes;) {
    if (!in_group) group_ends_.push_back(end());
    if (std::count(shape.forks.begin(), shape.forks.end(), end()) > 0) random = sim::Random(end().value);
    LogRecord record{.lsn = end()};
    Bytes body;
    Lsn& txn = transactions[random.below(transactions.size())];
    if (!in_group && txn != Lsn{} && random.one_in(12)) {
      record.type = random.one_in(4) ? RecordType::abort : RecordType::commit;
      record.txn = std::exchange(txn, Lsn{});
      if (record.type == RecordType::commit) body = commit_at(record.lsn, shape.has_stamps);
    } else if (!in_group && random.one_in(100)) {
      append_mark_info(body, {7 * record.lsn.value, fmt::format("mark {}", record.lsn.value % 50)});
    } else {
      const bool is_image = shape.image_one_in != 0 && random.one_in(shape.image_one_in);
      const std::uint64_t number = random.below(random.one_in(3) ? std::min(shape.pages, 4U) : shape.pages);
      record.type = is_image ? RecordType::page_image : RecordType::page_change;
      record.page = PageId{} + number * shape.page_stride;
      record.previous = std::exchange(page_lsns[record.page], record.lsn);
      record.redo = ByteView(noise).substr(random.below(4096), random.below(shape.max_redo_bytes + 1));
      in_group = record.group_goes_on = random.one_in(4);
      if (!random.one_in(8)) record.txn = txn = txn == Lsn{} ? record.lsn : txn;
      if (record.txn != Lsn{}) link_for_undo(record, to_undo[txn], body, random);
    }
    record.body = body;
    append_record(bytes_, record);
  }
  group_ends_.push_back(end());
  test::must(for_each_record({}, bytes_, [&](const LogRecord& record) { records_.push_back(record); }));
}

Lsn ModelLog::group_end(Lsn lsn) const {
  return *std::lower_bound(group_ends_.begin(), group_ends_.end(), std::min(lsn, end()));
}

Append ModelLog::append_of(LsnRange lsns, DatabaseId database) const {
  return {lsns.begin, bytes(lsns), checksum(bytes(lsns), database.value ^ lsns.begin.value)};
}

LogState ModelLog::state_at(Lsn lsn) const {
  LogState state;
  for (const LogRecord& record : records_) {
    if (record.lsn >= lsn) break;
    if (record.is_page_record()) {
      state.page_count = std::max(state.page_count, record.page.value + 1);
      if (record.txn == Lsn{}) continue;
      OpenTransaction& open = state.open_transactions[record.txn];
      open.undo_next = record.body.empty() ? record.undo_next : RecordRef{record.lsn, record.page};
      const std::optional<Undo> undo = decode_undo(record.body);
      if (undo && std::count(open.tables.begin(), open.tables.end(), undo->table) == 0) {
        open.tables.push_back(undo->table);
      }
    } else {
      state.open_transactions.erase(record.txn);
      if (record.type != RecordType::abort) state.clock_us = 7 * record.lsn.value;
      if (record.type == RecordType::commit) state.last_commit_us = 7 * record.lsn.value;
    }
  }
  return state;
}

std::vector<Event> ModelLog::events() const {
  std::vector<Event> all;
  for (const LogRecord& record : records_) {
    const std::uint64_t lsn = record.lsn.value;
    if (record.type == RecordType::commit) {
      all.push_back(
          {record.lsn, record.end(), 7 * lsn, {}, {"all", fmt::format("table {}", lsn % 90)}, lsn % 1000});
    } else if (record.type == RecordType::mark && lsn != 0) {
      all.push_back({record.lsn, record.end(), 7 * lsn, fmt::format("mark {}", lsn % 50)});
    }
  }
  return all;
}

Lookup ModelLog::random_lookup(sim::Random& random) const {
  const PageId first = PageId{} + random.below(random.one_in(2) ? 4 : shape_.pages) * shape_.page_stride;
  const std::vector<PageId> ends{first + 1, first + 1, first + 1 + random.below(200), first + 1024,
                                 PageId::max()};
  const Lsn from{random.one_in(2) ? 0 : random.below(bytes_.size())};
  const Lsn to = random.one_in(3) ? Lsn::max() : from + random.below(bytes_.size());
  return {{first, ends[random.below(ends.size())]}, {from, to}};
}

std::map<PageId, Lsn> ModelLog::page_lsns_at(PageRange pages, Lsn lsn) const {
  std::map<PageId, Lsn> lsns;
  for (const LogRecord& record : records_) {
    if (record.lsn.value >= lsn.value) break;
    if (record.is_page_record() && pages.contains(record.page)) lsns[record.page] = record.lsn;
  }
  return lsns;
}

Lsn ModelLog::check_lookup(Lookup lookup, const std::function<Slice(const Lookup&)>& ask,
                           DatabaseId database) const {
  std::map<PageId, Lsn> lsns = page_lsns_at(lookup.pages, lookup.lsns.begin);
  std::set<PageId> with_gap;
  const auto replay = [&](const LogRecord& record) {
    expect(record.encoded == bytes({record.lsn, record.end()}), "a record differs from the log");
    if (!lookup.pages.contains(record.page) || record.lsn >= lookup.lsns.end ||
        record.lsn <= lsns[record.page])
      return;
    if (record.type == RecordType::page_image) {
      with_gap.erase(record.page);
    } else if (record.previous != lsns[record.page]) {
      with_gap.insert(record.page);
      return;
    }
    lsns[record.page] = record.lsn;
  };

  Bytes scratch;
  for (bool more = true; more;) {
    const Slice slice = ask(lookup);
    expect(slice.lsns.begin == lookup.lsns.begin && slice.lsns.end >= slice.lsns.begin, "slices do not meet");
    expect(!slice.more || !slice.lsns.empty() || slice.cursor != lookup.cursor, "a slice makes no progress");
    expect(slice.owner == database || !shape_.forks.empty(), "a slice has another owner");
    for (const ByteView block : slice.blocks()) {
      test::must(for_each_run_record(test::must(open_block(block, slice.owner, scratch)), replay));
    }
    lookup.lsns.begin = slice.lsns.end;
    lookup.cursor = slice.cursor;
    more = slice.more;
  }
  expect(with_gap.empty(), "a page's records have a gap");
  std::erase_if(lsns, [](const auto& entry) { return entry.second == Lsn{}; });
  expect(lsns == page_lsns_at(lookup.pages, lookup.lsns.begin), "a page lacks its last records");
  return lookup.lsns.begin;
}

}  // namespace regrow::archiver
