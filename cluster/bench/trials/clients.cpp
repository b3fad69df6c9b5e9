#include "cluster/bench/trials/clients.hpp"

namespace regrow::bench {

Clients::Clients(const Workload& workload, TestBed& bed, int count) : bed_(bed) {
  result_ = std::async(std::launch::async, [this, &workload, count] {
    const auto record = [this](std::chrono::microseconds latency, bool committed) {
      trace_.add(Clock::now(), latency, committed);
    };
    return workload.run(bed_.cluster(), bed_.folders().ledger(), {count, stop_, record});
  });
}

Clients::~Clients() {
  stop_ = true;
  if (result_.valid()) bed_.kill();
}

Status Clients::check_running() {
  if (result_.wait_for(std::chrono::seconds(0)) != std::future_status::ready) return {};
  REGROW_TRY(result_.get());
  return fail(Errc::timeout, "the workload has reached its longest duration; choose a smaller size");
}

Result<Trace> Clients::finish() {
  stop_ = true;
  REGROW_TRY(result_.get());
  return std::move(trace_);
}

}  // namespace regrow::bench
