#pragma once

#include "cluster/client/deadline.hpp"
#include "common/base/error.hpp"

namespace regrow::client {

// Decides whether a transaction that has failed, and has surely changed nothing, is run again. One rule
// serves all the attempts of one transaction.
class RetryRule {
 public:
  RetryRule() = default;
  RetryRule(const Options& options, Instant start, Duration timeout)
      : connect_timeout_(options.connect_timeout),
        retries_busy_(options.retries_busy),
        deadline_(deadline_after(start, timeout)),
        node_due_(deadline_after(start, connect_timeout_)) {}

  // Call this once for each attempt that fails.
  bool retries(Errc code, Instant now) {
    if (code == Errc::transaction_lost)
      node_due_ = deadline_ != kNever ? deadline_ : deadline_after(now, connect_timeout_);
    return now < deadline_ &&
           (code == Errc::deadlock || code == Errc::transaction_lost ||
            (code == Errc::busy && retries_busy_) || (code == Errc::unavailable && now < node_due_));
  }

 private:
  Duration connect_timeout_{0};
  bool retries_busy_ = false;
  Instant deadline_;
  // Until when Errc::unavailable is retried. A node that was never reached, or that is stopping, gets the
  // connect timeout. A node that went away in the middle of a transaction gets until the deadline.
  Instant node_due_;
};

}  // namespace regrow::client
