#pragma once

#include <functional>
#include <vector>

#include "archiver/archive/archive_set.hpp"
#include "archiver/lookup/lookup.hpp"
#include "common/sim/random.hpp"

namespace regrow::archiver {

inline constexpr Identity kIdentity{DatabaseId{0xabc}, Epoch{1}};
inline constexpr Identity kClone{DatabaseId{0xc1}, Epoch{1}};

struct LogShape {
  std::uint32_t pages = 300;
  std::uint32_t page_stride = 1;
  std::uint64_t image_one_in = 25;  // 0 for no images.
  std::size_t max_redo_bytes = 120;
  std::vector<Lsn> forks;   // From each of these on, it differs from the log without it.
  bool has_stamps = false;  // Each commit's is its LSN.
};

// A seeded random log that remembers every record, and says what the archive must answer.
class ModelLog {
 public:
  ModelLog(std::uint64_t seed, std::size_t bytes, LogShape shape = {});

  Lsn end() const { return Lsn{bytes_.size()}; }
  ByteView bytes(LsnRange lsns) const { return ByteView(bytes_).substr(lsns.begin.value, lsns.size()); }
  const std::vector<LogRecord>& records() const { return records_; }
  // The first end of a group at or after `lsn`, or the log's end.
  Lsn group_end(Lsn lsn) const;
  Append append_of(LsnRange lsns, DatabaseId database = kIdentity.database) const;
  LogState state_at(Lsn lsn) const;
  // The commits and marks that history lists, oldest first.
  std::vector<Event> events() const;
  Lookup random_lookup(sim::Random& random) const;

  // Asks for every slice of a lookup, and replays them as a node would. Throws unless each page gets the
  // log's own records, without a gap that matters. Returns the LSN that the slices reached.
  Lsn check_lookup(Lookup lookup, const std::function<Slice(const Lookup&)>& ask,
                   DatabaseId database = kIdentity.database) const;

  ModelLog(const ModelLog&) = delete;
  ModelLog& operator=(const ModelLog&) = delete;

 private:
  std::map<PageId, Lsn> page_lsns_at(PageRange pages, Lsn lsn) const;

  LogShape shape_;
  Bytes bytes_;
  std::vector<LogRecord> records_;
  std::vector<Lsn> group_ends_{Lsn{}};
};

}  // namespace regrow::archiver
