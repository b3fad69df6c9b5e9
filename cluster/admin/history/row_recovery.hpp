#pragma once

#include <atomic>
#include <functional>
#include "cluster/admin/folder/cluster.hpp"

namespace regrow::cli {

struct RecoveryOptions {
  std::string table;
  client::KeyRange range;
  bool dry_run = false;
  bool overwrite = false;  // Also puts back the old value of a row that has another now.
  const std::atomic<bool>& interrupted;
  // Called for each row that has another value now, and in a dry run for each missing row too.
  std::function<void(ByteView key, bool exists)> on_row;
};

struct RecoveryCounts {
  bool was_dropped = false;  // The table itself.
  std::uint64_t restored = 0;
  std::uint64_t unchanged = 0;
  std::uint64_t differing = 0;
};

// Copies the rows that a table of `cluster` lacks from the same table of `clone`, in many small transactions.
// After a failure, `counts` says how far it came, and it is safe to run again.
Status recover_rows(const Cluster& clone, const Cluster& cluster, const RecoveryOptions& options,
                    RecoveryCounts& counts);

}  // namespace regrow::cli
