#pragma once

#include "node/wal/log_file.hpp"

namespace regrow::node {

// An empty file in the log folder, while log that was cut off is being taken back.
inline constexpr std::string_view kTornMark = "torn.mark";

struct LogEnd {
  Lsn lsn;
  bool is_torn = false;  // There are traces of a further batch. A batch may also vanish without a trace.
};

// Finds the end as recover_log_end does, but changes nothing.
Result<LogEnd> find_log_end(const LogFolder& folder, Lsn known_durable);

// Puts these batches, which a daemon has given back, in place of a torn tail. There may be none. After a
// crash in between, find_log_end still finds the log torn (R15).
Status take_back_log(const LogFolder& folder, std::span<const Bytes> batches, std::uint64_t file_bytes);

// Finds the log's end after a stop of any kind, cuts off a torn tail, and makes the rest durable (R1, R4).
// `known_durable` is what a checkpoint proves: a log that ends earlier is damaged, and is left as it is.
Result<Lsn> recover_log_end(const LogFolder& folder, Lsn known_durable);

// Appends to the log, starting with a new file. All log below end() is durable. The log writer's actor owns
// it; calls block.
class LogWriter {
 public:
  LogWriter(LogFolder folder, Lsn end, std::uint64_t file_bytes)
      : folder_(std::move(folder)), end_(end), file_bytes_(file_bytes) {}

  // Writes whole groups, and syncs. On a full disk it uses up the ready files, and then gives no_space; the
  // same call may then be made again. After any other error the log's state is unknown, and nothing more may
  // be written or acknowledged (R9).
  Status append(ByteView records);
  // Why ready files were used up since the last call, if any were.
  std::optional<Error> take_shortage() { return std::exchange(shortage_, std::nullopt); }

  // Fails if the log has been deleted or replaced from outside.
  Status check_file() const;

  Lsn end() const { return end_; }
  // The disk space that this writer's files take, counting the current one as far as it is used.
  std::uint64_t disk_bytes() const { return closed_bytes_ + next_block_ * kLogBlockBytes; }

 private:
  Status try_append(ByteView records);
  Status start_file();
  void end_file();
  // Frees disk space at the cost of a ready file. Gives false if none is left.
  Result<bool> make_room();

  LogFolder folder_;
  Lsn end_;
  std::uint64_t file_bytes_;
  std::shared_ptr<File> file_;
  Lsn file_start_;
  bool is_made_ahead_ = false;  // The file had its full size before it was written.
  std::uint64_t next_block_ = 0;
  std::uint64_t closed_bytes_ = 0;
  AlignedBuffer blocks_;
  std::optional<Error> shortage_;
};

}  // namespace regrow::node
