#include "cluster/chaos/workload.hpp"

namespace regrow::chaos {

Workload::Workload(const std::string& address, const std::string& standbys_file,
                   const std::filesystem::path& ledger, std::uint64_t seed) {
  constexpr int kClients = 4;
  const auto count = [this](const tpcc::TimelineRow& row) {
    const std::lock_guard lock(mutex_);
    if (row.errors > 0) last_error_ = row.last_error;
    errors_ += row.errors;
    if (row.commits > 0 && row.errors == 0) ++good_intervals_;
  };
  const tpcc::RunOptions options{.clients = kClients,
                                 .duration = tpcc::kMaxRunDuration,
                                 .ledger = ledger,
                                 .seed = seed,
                                 .on_interval = count,
                                 .stop = &stop_,
                                 .standbys_file = standbys_file};
  result_ = std::async(std::launch::async, tpcc::run, address, options);
}

std::string Workload::last_error() const {
  const std::lock_guard lock(mutex_);
  return last_error_;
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
