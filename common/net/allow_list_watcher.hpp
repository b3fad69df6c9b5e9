#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "common/wire/allow_list.hpp"

namespace regrow {

// Follows changes to an allow list's file, on a thread of its own. A listening socket's Acceptor owns it.
// While the file cannot be read, the last list stays in effect. A key whose condition does not hold is left
// out of the list.
class AllowListWatcher {
 public:
  // The keys whose conditions do not hold, with the reasons.
  using Lapses = std::map<PublicKey, std::string>;

  // At the start, any wrong line is an error. After a later change, a wrong line is logged, and the other
  // lines still count.
  static Result<std::unique_ptr<AllowListWatcher>> start(const std::string& file);

  // Safe from any thread. The pointer changes when the file has.
  std::shared_ptr<const AllowList> current() const;

 private:
  AllowListWatcher(std::string file, std::string text, AllowList list);
  void watch(const std::stop_token& stop, std::string applied, AllowList list, Lapses applied_lapses);

  std::string file_;
  mutable std::mutex mutex_;  // Guards current_.
  std::shared_ptr<const AllowList> current_;
  std::jthread thread_;
};

}  // namespace regrow
