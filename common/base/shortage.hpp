#pragma once

#include <atomic>
#include <cerrno>
#include <climits>

#include "common/base/posix.hpp"

// A system call that fails for want of descriptors or memory says nothing about the disk. But a daemon gives
// up a file after any error, so it must never see such a one (R9).
namespace regrow::posix {

inline bool is_shortage(int number) {
  return number == EMFILE || number == ENFILE || number == ENOMEM || number == ENOBUFS;
}

// The number of tries for a call that cannot be repeated.
inline constexpr int kLastTry = INT_MAX;

// Returns after a pause, for the call to be made again, or else ends the process. Only a daemon has one.
inline std::atomic<void (*)(int number, int tries)> shortage_handler = nullptr;

// Repeats a call that a signal interrupts or, in a daemon, that meets a shortage. Not for a sync.
template <class Call>
auto patiently(Call call) {
  for (int tries = 1;; ++tries) {
    const auto result = uninterrupted(call);
    if (result >= 0 || !is_shortage(errno) || shortage_handler == nullptr) return result;
    shortage_handler.load()(errno, tries);
  }
}

}  // namespace regrow::posix
