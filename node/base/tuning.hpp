#pragma once

#include <algorithm>

#include "common/base/limits.hpp"
#include "common/config/settings.hpp"
#include "common/io/ports.hpp"

namespace regrow::node {

// The engine's timers advance in ticks, so a process that was stopped does not blame its disk or its clients.
inline constexpr Duration kTick = std::chrono::milliseconds(50);

constexpr std::uint64_t ticks_in(Duration time) { return static_cast<std::uint64_t>(time / kTick); }

// A data disk that takes longer to answer has failed.
inline constexpr std::chrono::seconds kDeviceAnswerLimit{5};

// The sizes that follow from the settings.
struct Tuning {
  explicit Tuning(const Settings& settings)
      : pool_pages(static_cast<std::uint32_t>(settings.node.buffer_pool / kPageBytes)),
        segment_pages(static_cast<std::uint32_t>(settings.restore.segment_size / kPageBytes)),
        log_limit(settings.node.log_limit),
        log_file_bytes(std::min(16 * kMiB, log_limit / 16) / kIoAlignment * kIoAlignment),
        checkpoint_bytes(std::min(32 * kMiB, log_limit / 16)),
        dirty_age_bytes(log_limit / 8),
        recent_log_bytes(std::min(8 * kMiB, log_limit / 16)),
        scrub_bytes_per_s(settings.node.scrub_rate),
        max_transactions(settings.limits.transactions),
        idle_transaction_ticks(ticks_in(settings.limits.idle_transaction)),
        durability(settings.node.durability),
        restore_mode(settings.restore.mode),
        home(settings.home) {}

  std::uint32_t pool_pages;
  std::uint32_t segment_pages;
  std::uint64_t log_limit;
  std::uint64_t log_file_bytes;
  std::uint64_t checkpoint_bytes;  // Log between checkpoints, which is what restart must analyse.
  std::uint64_t dirty_age_bytes;   // A page is written once this much log has followed its first change.
  std::uint64_t recent_log_bytes;  // Log kept in memory for rollback, and the bound on log not yet durable.
  std::uint64_t scrub_bytes_per_s;
  std::uint64_t max_transactions;
  std::uint64_t idle_transaction_ticks;
  Durability durability;
  RestoreMode restore_mode;
  std::string home;  // For the status.
};

}  // namespace regrow::node
