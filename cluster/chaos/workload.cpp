#include "cluster/chaos/workload.hpp"

#include <utility>

namespace regrow::chaos {
using Gap = decltype(Impact::longest_gap);

Workload::Workload(const std::string& address, const std::string& standbys_file,
                   const std::filesystem::path& ledger, int clients, std::uint64_t seed) {
  const auto count = [this](const tpcc::TimelineRow& row) {
    const std::lock_guard lock(mutex_);
    if (row.errors > 0) impact_.last_error = row.last_error;
    impact_.failed += row.errors;
    if (row.commits > 0 && row.errors == 0) ++good_intervals_;
  };
  const auto time_gap = [this](std::chrono::microseconds, bool committed) {
    if (!committed) return;
    const std::lock_guard lock(mutex_);
    const auto now = std::chrono::steady_clock::now();
    impact_.longest_gap = std::max<Gap>(impact_.longest_gap, now - std::exchange(last_commit_, now));
  };
  const tpcc::RunOptions options{.clients = clients,
                                 .duration = tpcc::kMaxRunDuration,
                                 .ledger = ledger,
                                 .seed = seed,
                                 .on_interval = count,
                                 .stop = &stop_,
                                 .on_transaction = time_gap,
                                 .standbys_file = standbys_file};
  result_ = std::async(std::launch::async, tpcc::run, address, options);
}

Impact Workload::take_impact() {
  const std::lock_guard lock(mutex_);
  impact_.longest_gap = std::max<Gap>(impact_.longest_gap, std::chrono::steady_clock::now() - last_commit_);
  return std::exchange(impact_, {});
}

bool Workload::has_ended() const {
  return !result_.valid() || result_.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
}

void Workload::stop_within(std::chrono::seconds limit) {
  stop_ = true;
  if (result_.valid()) result_.wait_for(limit);
}

Result<tpcc::RunResult> Workload::finish() {
  stop_ = true;
  return result_.get();
}

}  // namespace regrow::chaos
