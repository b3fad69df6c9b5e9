#include "cluster/bench/trials/clients.hpp"

#include "cluster/bench/base/waiting.hpp"

namespace regrow::bench {

Clients::Clients(const Workload& workload, TestBed& bed, int count, bool may_fail) {
  result_ = std::async(std::launch::async, [this, &workload, &bed, count, may_fail] {
    const auto record = [this](std::chrono::microseconds latency, bool committed) {
      trace_.add(Clock::now(), latency, committed);
      if (committed) ++commits_;
    };
    return workload.run(bed.cluster(), bed.folders().ledger(), {count, stop_, abandon_, record, may_fail});
  });
}

Status Clients::check_running() {
  if (result_.wait_for(std::chrono::seconds(0)) != std::future_status::ready) return {};
  REGROW_TRY(result_.get());
  return fail(Errc::timeout, "the workload has reached its longest duration; choose a smaller size");
}

Result<Trace> Clients::finish() {
  stop_ = true;
  REGROW_TRY(wait_until(
      [&] { return result_.wait_for(std::chrono::milliseconds(10)) == std::future_status::ready; }));
  REGROW_TRY(result_.get());
  return std::move(trace_);
}

}  // namespace regrow::bench
