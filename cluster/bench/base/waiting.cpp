#include "cluster/bench/base/waiting.hpp"

#include <thread>

#include "cluster/terminal/console.hpp"

namespace regrow::bench {

const std::atomic<bool>& interrupted() {
  static const std::atomic<bool>& flag = cli::catch_interrupts();
  return flag;
}

Status unless_interrupted() {
  if (interrupted()) return fail(Errc::unavailable, "interrupted");
  return {};
}

Status pause_for(Seconds time) {
  const Instant start = Clock::now();
  return wait_until([&] { return Clock::now() - start >= time; });
}

Status wait_until(const std::function<Result<bool>()>& condition, Seconds interval) {
  while (true) {
    REGROW_TRY(unless_interrupted());
    REGROW_LET(holds, condition());
    if (holds) return {};
    std::this_thread::sleep_for(interval);
  }
}

}  // namespace regrow::bench
