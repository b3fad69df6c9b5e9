#include "cluster/client/client.hpp"

#include <random>

#include "cluster/client/connection_thread.hpp"
#include "cluster/client/retry_rule.hpp"

namespace regrow::client {

Result<Client> Client::connect(const std::string& address, const Options& options) {
  REGROW_LET(connection, Connection::open(address, options));
  return Client(std::make_shared<ConnectionThread>(std::move(connection), options));
}

Result<Results> Client::run(const Batch& batch, const RequestOptions& options) {
  const Instant deadline = deadline_after(Clock::now(), options.timeout.value_or(thread_->options().timeout));
  return transact(
      [&](Transaction& transaction) {
        return transaction.commit(batch,
                                  {time_until(deadline, Clock::now()), options.durability, options.token});
      },
      options);
}

Result<Results> Client::execute_for_results(const Batch& batch, const RequestOptions& options) {
  if (!batch.writes()) return run(batch, options);
  return transact([&](Transaction& transaction) { return transaction.execute(batch); }, options);
}

Status Client::retry(const std::function<Status(Transaction&)>& body, const RequestOptions& options) {
  using std::chrono::microseconds;
  constexpr microseconds kFirstBackoff{200};
  constexpr microseconds kLongestBackoff{50'000};
  RetryRule rule(thread_->options(), Clock::now(), options.timeout.value_or(thread_->options().timeout));

  for (microseconds backoff = kFirstBackoff;; backoff = std::min(2 * backoff, kLongestBackoff)) {
    Transaction transaction = begin(options);
    Status status = body(transaction);
    // If the body ignored an error that ended the transaction, commit repeats that error.
    if (status && !transaction.ended_by_caller_) status = transaction.commit(options);
    if (status || transaction.may_have_committed_) return status;
    if (!rule.retries(status.error().code, Clock::now())) return status;

    transaction.rollback();
    thread_local std::minstd_rand random{std::random_device{}()};
    std::this_thread::sleep_for(microseconds(random() % backoff.count()));
  }
}

}  // namespace regrow::client
