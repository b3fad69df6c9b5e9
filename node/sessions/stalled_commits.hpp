#pragma once

#include <set>

#include "node/sessions/request.hpp"
#include "node/wal/log_buffer.hpp"

namespace regrow::node {

// The rows written by the commits that a full log disk has not taken. Those commits' locks are gone and their
// changes are in the pool, but a crash would undo them, so nobody may be shown these rows. A transaction that
// reads only other rows sees the database as the durable log has it. That transaction comes before the
// stalled commits, none of which is acknowledged yet.
//
// The set may cover more than the commits wrote, and never covers less. The CommitQueue owns it.
class StalledCommits {
 public:
  explicit StalledCommits(const LogBuffer& log);

  bool affect(const Request& request) const;

 private:
  using Names = std::set<Bytes, std::less<>>;

  bool affect(ByteView table, const Operation& operation) const;

  Names tables_;
  Names keys_;          // The keys that were written in any of `tables_`.
  Names whole_tables_;  // The tables whose written keys are not known.
  bool affect_catalog_ = false;
  bool affect_all_ = false;
};

}  // namespace regrow::node
