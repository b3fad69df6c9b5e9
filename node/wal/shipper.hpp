#pragma once

#include <deque>

#include "common/io/ports.hpp"
#include "node/wal/log_reader.hpp"
#include "node/work.hpp"

namespace regrow::node {

// Sends durable log to the archiver: from memory while it keeps up, and from the log's files when it does
// not. After any trouble it asks where the archive ends, and goes on from that byte. For one thread; calls
// block.
class Shipper {
 public:
  Shipper(const LogFolder& folder, Lsn log_end, std::uint32_t page_count, Instant now);

  void on_durable(const LogBatch& batch);
  // An error means that the archive holds another history than this log, and the node must not go on.
  Status on_reply(const Bytes& reply, Instant now);
  // The requests that are due. Call it after each event, and about every 50 ms.
  std::vector<Bytes> take_requests(Instant now);
  // The archive's state, if it has changed.
  std::optional<ArchiveState> take_news();

 private:
  template <class Fill>
  Bytes request(Fill fill, std::size_t expected_bytes = 0);
  Result<Bytes> next_records();
  Status on_end(std::uint64_t id, Lsn end);
  void start_over(const Error& problem);
  void set_problem(std::optional<Error> problem);

  Identity identity_;
  Origin origin_;
  LogReader reader_;
  Lsn durable_;
  Lsn may_have_;  // The archiver cannot have been sent anything beyond this.
  std::uint32_t page_count_;
  std::deque<LogBatch> recent_;

  std::uint64_t last_id_ = 0;
  std::uint64_t round_begins_ = 1;  // Replies to earlier requests are ignored.
  bool attached_ = false;
  bool knows_start_ = false;
  Lsn sent_;
  std::deque<std::uint64_t> unanswered_;
  Instant last_heard_;
  Instant last_progress_;
  Instant next_poll_;
  ArchiveState state_;
  bool has_news_ = false;
};

}  // namespace regrow::node
