#pragma once

#include "node/base/work.hpp"

namespace regrow::node {

// Records for rollback from one stretch of archived log, without their redo. It is only a cache: whatever it
// lacks is looked up alone.
class UndoStretch {
 public:
  // In any order. Past a bound on its memory it keeps the newest, which rollback needs first.
  void add(const LogRecord& record);
  // After the last add, and before the first window.
  void sort();

  // The record and those shortly before it, each where the log has it and with zeroes between. None if the
  // record is not here.
  std::optional<LogRead> window(Lsn lsn) const;

 private:
  struct Entry {
    Lsn lsn;
    PageId page;
    std::uint32_t offset = 0;
    std::uint32_t size = 0;
  };

  void drop_older_half();

  Bytes records_;
  std::vector<Entry> entries_;
  Lsn floor_;
};

}  // namespace regrow::node
