#pragma once

#include <algorithm>

#include "common/base/limits.hpp"
#include "common/config/settings.hpp"
#include "node/base/clock.hpp"

namespace regrow::node {

// A data disk that takes longer to answer has failed.
inline constexpr std::chrono::seconds kDeviceAnswerLimit{5};

// The settings as they were at the start, and the sizes that follow from them.
struct Tuning {
  explicit Tuning(Settings all) : settings(std::move(all)) {}

  Settings settings;
  std::uint32_t pool_pages = static_cast<std::uint32_t>(settings.node.buffer_pool / kPageBytes);
  std::uint32_t segment_pages = static_cast<std::uint32_t>(settings.restore.segment_size / kPageBytes);
  std::uint64_t log_limit = settings.node.log_limit;
  std::uint64_t log_file_bytes = std::min(16 * kMiB, log_limit / 16) / kIoAlignment * kIoAlignment;
  // The log between two checkpoints, which is what restart must analyse.
  std::uint64_t checkpoint_bytes = std::min(32 * kMiB, log_limit / 16);
  // A page is written once this much log has followed its first change.
  std::uint64_t dirty_age_bytes = log_limit / 8;
  // The durable log that is kept in memory for rollback, and the bound on log that is not yet durable.
  std::uint64_t recent_log_bytes = std::min(8 * kMiB, log_limit / 16);
  std::uint64_t max_transactions = settings.limits.transactions;
  std::uint64_t idle_transaction_ticks = ticks_in(settings.limits.idle_transaction);
};

}  // namespace regrow::node
