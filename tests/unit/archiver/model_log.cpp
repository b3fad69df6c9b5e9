#include "tests/unit/archiver/model_log.hpp"

#include <algorithm>
#include <set>

#include "common/format/block.hpp"
#include "common/format/checksum.hpp"
#include "common/format/run_block.hpp"
#include "tests/support/results.hpp"

namespace regrow::archiver {
namespace {

void expect(bool condition, const char* what) {
  if (!condition) throw std::runtime_error(what);
}

}  // namespace

ModelLog::ModelLog(std::uint64_t seed, std::size_t bytes, LogShape shape) : shape_(shape) {
  sim::Random random(seed);
  Bytes noise;
  while (noise.size() < 2 * shape.max_redo_bytes + 4096)
    noise.push_back(static_cast<char>('a' + random.below(16)));
  std::map<PageId, Lsn> page_lsns;
  std::vector<Lsn> transactions(6);

  append_record(bytes_, {.type = RecordType::mark, .body = "start"});
  for (bool in_group = false; in_group || bytes_.size() < bytes;) {
    if (!in_group) group_ends_.push_back(end());
    LogRecord record{.lsn = end()};
    Lsn& txn = transactions[random.below(transactions.size())];
    if (!in_group && txn != Lsn{} && random.one_in(12)) {
      record.type = random.one_in(4) ? RecordType::abort : RecordType::commit;
      record.txn = std::exchange(txn, Lsn{});
    } else if (!in_group && random.one_in(100)) {
      record.body = "a mark";
    } else {
      const bool is_image = shape.image_one_in != 0 && random.one_in(shape.image_one_in);
      const std::uint64_t number = random.below(random.one_in(3) ? std::min(shape.pages, 4U) : shape.pages);
      record.type = is_image ? RecordType::page_image : RecordType::page_change;
      record.page = PageId{} + number * shape.page_stride;
      record.previous = std::exchange(page_lsns[record.page], record.lsn);
      record.redo = ByteView(noise).substr(random.below(4096), random.below(shape.max_redo_bytes + 1));
      in_group = record.group_goes_on = random.one_in(4);
      if (!random.one_in(8)) record.txn = txn = txn == Lsn{} ? record.lsn : txn;
    }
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
      if (record.txn != Lsn{}) state.open_transactions[record.txn] = {record.lsn, record.page};
    } else if (record.type != RecordType::mark) {
      state.open_transactions.erase(record.txn);
    }
  }
  return state;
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
    for (const ByteView block : slice.blocks()) {
      test::must(for_each_run_record(test::must(open_block(block, database, scratch)), replay));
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
