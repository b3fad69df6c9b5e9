#pragma once

#include <deque>

#include "common/io/ports.hpp"
#include "common/peers/archive.hpp"
#include "node/base/control_store.hpp"
#include "node/wal/log_reader.hpp"
#include "node/wal/stand_in.hpp"

namespace regrow::node {

// Sends durable log, and only that (R1), to the archiver: from memory while the archiver keeps up, and
// otherwise from the log's files. The shipper keeps asking where the archive ends, and after any trouble goes
// on from that byte. While the archiver is late, the shipper also sends the log to backupd (R15). Its actor
// owns it; calls block.
//
// The control state always says which daemon may hold log that the node's own files might lose, so that a
// restart knows whom it must ask. Each such record is saved before the log in question is sent.
class Shipper {
 public:
  struct Start {
    LogFolder folder;  // `recovered_end` is the log's end.
    ControlStore control;
    std::uint32_t page_count = 0;
    Lsn unshipped_from;               // The archiver has been sent no log from here on.
    bool is_unshipped_saved = false;  // `control` has a record of that.
    bool may_stand_in = false;        // This and `archived` are as in ControlState.
    Lsn archived;
    std::uint64_t log_limit = 0;
  };
  struct Requests {
    std::vector<Bytes> to_archiver;
    std::vector<Bytes> to_backupd;
  };

  Shipper(const Start& start, Instant now);

  // Whether leases are armed. Only then does a daemon's probation matter, and only then may backupd stand in.
  void set_armed(bool is_armed) { is_armed_ = is_armed; }
  // While this is set, no daemon is sent any log.
  void hold_back(bool is_held_back) { is_held_back_ = is_held_back; }
  void on_durable(const LogBatch& batch);
  void on_reply(const Bytes& message, Instant now);
  void on_backupd_reply(const Bytes& message, Instant now);
  // The requests that are due. Call it after each event, and about every 50 ms.
  Requests take_requests(Instant now);
  // The archive's state, if it has changed. There is no news until it is known whether the archiver can be
  // used, or backupd stands in, since a starting node begins to serve on the first news.
  std::optional<ArchiveState> take_news();
  // Set if the archive holds another history than this log. The node must then stop (R11).
  const std::optional<Error>& halt_reason() const { return halt_reason_; }
  // The reason is a takeover, so the node may go on as a standby.
  bool is_replaced() const { return is_replaced_; }

 private:
  // A status request and an attach request, which the archiver answers in order.
  struct Poll {
    std::uint64_t attach_id = 0;
    Lsn archived;  // What the archiver had acknowledged when the poll was sent.
  };

  Bytes request(archiver::Request::Body body);
  void poll(std::vector<Bytes>& requests);
  Result<Bytes> records_from(Lsn start);
  void ship(std::vector<Bytes>& requests, Instant now);
  void stand_in(std::vector<Bytes>& requests, Instant now);
  void halt_unless(const Status& is_own_log);
  Error on_refusal(const Error& error);
  void on_status(const archiver::Archives& archives);
  Status on_end(std::uint64_t id, Lsn end, Instant now);
  Status on_attached(std::uint64_t id, Lsn end, Instant now);
  void begin_round(Lsn end);
  void start_over(const Error& problem);
  void set_problem(std::optional<Error> problem);

  LogFolder folder_;
  Identity identity_ = folder_.identity;
  LogReader reader_{folder_};
  Lsn durable_ = folder_.recovered_end;
  // Neither daemon has been sent log from here on. A taker may pass backupd's log on to the archiver.
  Lsn unshipped_from_;
  ControlStore control_;
  bool is_unshipped_saved_;
  bool may_stand_in_;
  Lsn stand_in_end_;  // backupd has been sent no log beyond this.
  bool is_armed_ = false;
  bool is_held_back_ = false;
  StandIn stand_in_;
  std::uint32_t page_count_;
  std::deque<LogBatch> recent_;

  std::uint64_t last_id_ = 0;
  std::uint64_t round_begins_ = 1;  // Replies to earlier requests are ignored.
  // The archiver has not answered yet, so the problem in `state_` is only presumed.
  bool is_first_contact_ = true;
  bool attached_ = false;
  bool is_listed_ = true;  // The archiver's last status listed this database.
  bool knows_start_ = false;
  bool has_resent_ = false;
  Lsn sent_;
  std::deque<std::uint64_t> unanswered_;
  std::deque<Poll> polls_;
  Instant last_heard_;
  Instant last_progress_;
  Instant last_poll_;
  Instant next_poll_ = last_heard_;
  ArchiveState state_{.problem = ArchiveState::silence()};
  bool has_news_ = false;
  std::optional<Error> halt_reason_;
  bool is_replaced_ = false;
};

}  // namespace regrow::node
