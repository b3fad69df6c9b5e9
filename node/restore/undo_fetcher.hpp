#pragma once

#include <deque>
#include <map>

#include "node/restore/undo_stretch.hpp"

namespace regrow::node {

// After a takeover, and in a clone, gets the records that rollback needs from the archive, since the node's
// own log lacks them.
//
// A record names only the one before it, so looking each up alone costs a round trip for each. That suits a
// small transaction. For a large one it scans all the log that the transaction spans. The lookups go on
// meanwhile, since a scan of a large run for a few records can take longer than they do.
class UndoFetcher {
 public:
  explicit UndoFetcher(Identity identity) : identity_(identity) {}

  void add(RecordRef record);
  void on_reply(const Bytes& reply);

  // The lookups to send. `again` includes those that are still unanswered, and is set about every 100 ms for
  // as long as it is not idle.
  std::vector<Bytes> take_requests(bool again);
  std::vector<LogRead> take_records() { return std::exchange(found_, {}); }
  bool is_idle() const { return wanted_.empty() && !scan_ && stretches_.empty(); }

 private:
  struct Wanted {
    PageId page;
    bool sent = false;
  };

  struct Scan {
    Lsn transaction;  // The one that it is for. It gathers for the others too.
    LsnRange rest;
    Lsn begin = rest.begin;
    Bytes cursor;
    std::optional<std::uint64_t> sent_at;  // A round.
    UndoStretch found;
  };

  bool answer_from_memory(Lsn lsn);
  void note_lookup(const LogRecord& record);
  void on_scanned(const Status& read, Lsn reached, std::optional<Bytes> cursor);
  std::uint64_t scan_id() const { return ~scan_steps_; }

  Identity identity_;
  std::map<Lsn, Wanted> wanted_;  // A lookup's id is its LSN.
  // The other records in the last blocks. A large transaction's next one is often among them.
  std::map<Lsn, Bytes> nearby_;
  std::map<Lsn, std::uint64_t>
      lookups_;  // For each transaction: its records fetched alone since the last scan.
  std::optional<Scan> scan_;
  std::uint64_t scan_steps_ = 0;
  std::deque<UndoStretch> stretches_;
  std::uint64_t round_ = 0;
  std::uint64_t last_used_ = 0;  // A round.
  std::vector<LogRead> found_;
};

}  // namespace regrow::node
