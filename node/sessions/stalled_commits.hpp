#pragma once

#include <set>

#include "node/sessions/request.hpp"
#include "node/wal/log_buffer.hpp"

namespace regrow::node {

// What the commits wrote that a full log disk has not taken. Their locks are gone and their changes are in
// the pool, but a crash would undo them, so nobody may be shown those rows. Whoever reads only other rows
// sees the database as the durable log has it, and comes before these commits, none of which is acknowledged
// yet.
//
// It may cover more than they wrote, and never covers less.
class StalledCommits {
 public:
  explicit StalledCommits(const LogBuffer& log);

  bool affect(const Request& request) const;

 private:
  using Names = std::set<Bytes, std::less<>>;

  bool affect(ByteView table, const Operation& operation) const;

  Names tables_;
  Names keys_;          // In any of those tables.
  Names whole_tables_;  // Their keys are not known.
  bool affect_catalog_ = false;
  bool affect_all_ = false;
};

}  // namespace regrow::node
