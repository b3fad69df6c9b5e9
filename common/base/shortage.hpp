#pragma once

#include <atomic>
#include <cerrno>
#include <climits>

#include "common/base/posix.hpp"

// A system call that fails for want of descriptors or memory says nothing about the disk. But a daemon gives
// up a file for good after any error (R9). So in a daemon a shortage never becomes an error: the call is
// repeated, or the process ends.
namespace regrow::posix {

inline bool is_shortage(int number) {
  return number == EMFILE || number == ENFILE || number == ENOMEM || number == ENOBUFS;
}

// Passed to the handler as `tries` for a call that cannot be repeated.
inline constexpr int kLastTry = INT_MAX;

// The handler either pauses and returns, so that the call is made again, or ends the process. Only a daemon
// sets a handler.
inline std::atomic<void (*)(int number, int tries)> shortage_handler = nullptr;

// Repeats a call that a signal interrupts or, in a daemon, that meets a shortage. Never use it for a sync: a
// failed sync must not be repeated (R9).
template <class Call>
auto retry_on_shortage(Call call) {
  for (int tries = 1;; ++tries) {
    const auto result = uninterrupted(call);
    if (result >= 0 || !is_shortage(errno) || shortage_handler == nullptr) return result;
    shortage_handler.load()(errno, tries);
  }
}

}  // namespace regrow::posix
