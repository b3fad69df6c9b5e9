#pragma once

#include <map>

#include "node/work.hpp"

namespace regrow::node {

// After a takeover, gets the records that rollback needs from the archive, since the node's own log lacks
// them.
class UndoFetcher {
 public:
  explicit UndoFetcher(Identity identity) : identity_(identity) {}

  void add(RecordRef record);
  void on_reply(const Bytes& reply);

  // The lookups to send. `again` includes those that are still unanswered.
  std::vector<Bytes> take_requests(bool again);
  std::vector<LogRead> take_records() { return std::exchange(found_, {}); }
  bool is_waiting() const { return !wanted_.empty(); }

 private:
  struct Wanted {
    PageId page;
    bool sent = false;
  };

  bool answer_from_memory(Lsn lsn);

  Identity identity_;
  std::map<Lsn, Wanted> wanted_;  // A lookup's id is its LSN.
  // The other records in the last blocks. A large transaction's next one is often among them.
  std::map<Lsn, Bytes> nearby_;
  std::vector<LogRead> found_;
};

}  // namespace regrow::node
