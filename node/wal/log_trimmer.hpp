#pragma once

#include <map>

#include "node/wal/log_file.hpp"

namespace regrow::node {

// Gives up old log files, and keeps a few files ready for the writer. Syncing a write into blocks that
// already exist needs no update of the file system's own records, and so takes half as long. The control
// actor owns the trimmer; calls block.
class LogTrimmer {
 public:
  // Must be called before the writer starts, since it measures the files that it finds.
  static Result<LogTrimmer> open(LogFolder folder, std::uint64_t file_bytes);

  // Gives up the files that end at or below `keep_from`, and tops up the ready files. Those are also the
  // writer's reserve on a full disk. So once the disk was full, trim gives no_space until enough files are
  // ready again.
  Status trim(Lsn keep_from);

  // Disk space, counted as LogWriter counts it.
  std::uint64_t found_bytes() const { return found_bytes_; }
  std::uint64_t trimmed_bytes() const { return trimmed_bytes_; }

 private:
  LogTrimmer(LogFolder folder, std::uint64_t file_bytes)
      : folder_(std::move(folder)), file_bytes_(file_bytes) {}

  Result<std::uint64_t> size_of(Lsn start) const;
  Status make_ready_file();

  LogFolder folder_;
  std::uint64_t file_bytes_;
  std::map<Lsn, std::uint64_t> found_;  // The sizes of the files from before this process.
  std::uint64_t found_bytes_ = 0;
  std::uint64_t trimmed_bytes_ = 0;
  std::uint64_t made_ = 0;
  Status reserve_;
};

}  // namespace regrow::node
