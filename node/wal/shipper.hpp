#pragma once

#include <deque>

#include "common/io/ports.hpp"
#include "common/peers/archive.hpp"
#include "node/base/control_store.hpp"
#include "node/wal/log_reader.hpp"

namespace regrow::node {

// Sends durable log to the archiver: from memory while it keeps up, and from the log's files when it does
// not. It keeps asking where the archive ends, and after any trouble goes on from that byte. For one thread;
// calls block.
class Shipper {
 public:
  // `folder.recovered_end` is the log's end. No log from `unshipped_from` on has ever been sent, and
  // `control`, if given, has a record of that.
  Shipper(const LogFolder& folder, std::uint32_t page_count, Lsn unshipped_from,
          std::optional<ControlStore> control, Instant now);

  void on_durable(const LogBatch& batch);
  void on_reply(const Bytes& message, Instant now);
  // The requests that are due. Call it after each event, and about every 50 ms.
  std::vector<Bytes> take_requests(Instant now);
  // The archive's state, if it has changed. The first news tells whether the archiver can be used, since a
  // node begins to serve on it.
  std::optional<ArchiveState> take_news();
  // Set if the archive holds another history than this log. The node must not go on.
  const std::optional<Error>& verdict() const { return verdict_; }

 private:
  // A status request and an attach request, which the archiver answers in order.
  struct Poll {
    std::uint64_t attach_id = 0;
    Lsn archived;  // What it had acknowledged by then.
  };

  Bytes request(archiver::Request::Body body);
  void poll(std::vector<Bytes>& requests);
  Result<Bytes> next_records();
  Error on_refusal(const Error& error);
  void on_status(const archiver::Archives& archives);
  Status on_end(std::uint64_t id, Lsn end, Instant now);
  Status on_attached(std::uint64_t id, Lsn end, Instant now);
  void begin_round(Lsn end);
  void start_over(const Error& problem);
  void set_problem(std::optional<Error> problem);

  Identity identity_;
  Origin origin_;
  std::uint64_t claim_;
  LogReader reader_;
  Lsn durable_;
  Lsn unshipped_from_;
  std::optional<ControlStore> control_;
  std::uint32_t page_count_;
  std::deque<LogBatch> recent_;

  std::uint64_t last_id_ = 0;
  std::uint64_t round_begins_ = 1;  // Replies to earlier requests are ignored.
  bool is_first_contact_ = true;    // So the problem in `state_` is only presumed.
  bool attached_ = false;
  bool is_listed_ = true;  // In the archiver's last status.
  bool knows_start_ = false;
  bool has_resent_ = false;
  Lsn sent_;
  std::deque<std::uint64_t> unanswered_;
  std::deque<Poll> polls_;
  Instant last_heard_;
  Instant last_progress_;
  Instant next_poll_;
  ArchiveState state_;
  bool has_news_ = false;
  std::optional<Error> verdict_;
};

}  // namespace regrow::node
