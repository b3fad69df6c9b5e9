#pragma once

#include <atomic>
#include <functional>

#include "cluster/bench/base/time.hpp"
#include "common/base/error.hpp"

// Waits that fail as soon as the user interrupts the program.
namespace regrow::bench {

// Whether the user has interrupted the program. From the first call on, signals set this flag instead of
// ending the process.
const std::atomic<bool>& interrupted();
Status unless_interrupted();

Status pause_for(Seconds time);
Status wait_until(const std::function<Result<bool>()>& condition, Seconds interval = Seconds(0.02));

}  // namespace regrow::bench
