#include "cluster/client/client.hpp"

#include <random>

#include "cluster/client/session_thread.hpp"

namespace regrow::client {

Result<Client> Client::connect(const std::string& address, const Options& options) {
  REGROW_LET(session, Session::open(address, options));
  return Client(std::make_shared<SessionThread>(std::move(session), options));
}

Transaction Client::begin() { return Transaction(thread_); }

Result<Results> Client::run(const Batch& batch, const RequestOptions& options) {
  return begin().commit(batch, options);
}

Status Client::retry_deadlocks(const std::function<Status(Transaction&)>& body,
                               const RequestOptions& options) {
  using std::chrono::microseconds;
  constexpr microseconds kFirstBackoff{200};
  constexpr microseconds kLongestBackoff{50'000};
  const Instant deadline = deadline_after(Clock::now(), options.timeout.value_or(thread_->default_timeout()));

  for (microseconds backoff = kFirstBackoff;; backoff = std::min(2 * backoff, kLongestBackoff)) {
    Transaction transaction = begin();
    Status status = body(transaction);
    // If the body ignored an error that ended the transaction, commit repeats that error.
    if (status && !transaction.ended_by_caller_) status = transaction.commit(options);
    if (status || status.error().code != Errc::deadlock || Clock::now() >= deadline) return status;

    transaction.rollback();
    thread_local std::minstd_rand random{std::random_device{}()};
    std::this_thread::sleep_for(microseconds(random() % backoff.count()));
  }
}

}  // namespace regrow::client
