#include "cluster/shell/connection.hpp"

#include <condition_variable>
#include <csignal>

#include "cluster/client/deadline.hpp"

namespace regrow::cli {
using namespace std::chrono_literals;
using client::Batch;
using client::Ending;
using client::Results;
namespace {

constexpr client::Duration kPollInterval = 100ms;
// How long to wait for an answer after Ctrl-C, so that stopping a scan does not cost the transaction.
constexpr client::Duration kInterruptGrace = 500ms;

}  // namespace

ShellConnection::ShellConnection(std::unique_ptr<client::Connection> connection,
                                 const std::atomic<bool>& interrupted)
    : interrupted_(interrupted),
      connection_(std::move(connection)),
      keep_alive_thread_([this](const std::stop_token& stop) { keep_alive(stop); }) {}

void ShellConnection::keep_alive(const std::stop_token& stop) {
  // Signals are for the thread that reads the terminal.
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, nullptr);

  std::condition_variable_any pause;
  std::unique_lock lock(mutex_);
  while (connection_ && !stop.stop_requested()) {
    connection_->poll(0ms);
    pause.wait_for(lock, stop, kPollInterval, [] { return false; });
  }
}

void ShellConnection::begin() {
  const std::lock_guard lock(mutex_);
  if (connection_) transaction_ = connection_->begin();
}

Status ShellConnection::commit() {
  const std::lock_guard lock(mutex_);
  const std::optional<client::TransactionId> id = std::exchange(transaction_, std::nullopt);
  REGROW_ASSERT(id);
  REGROW_TRY(step(*id, Batch(), Ending::commit));
  return {};
}

void ShellConnection::rollback() {
  const std::lock_guard lock(mutex_);
  const std::optional<client::TransactionId> id = std::exchange(transaction_, std::nullopt);
  if (!id || !connection_) return;
  connection_->rollback(*id);
  connection_->poll(0ms);
}

bool ShellConnection::is_open() {
  const std::lock_guard lock(mutex_);
  return transaction_ && connection_ && connection_->is_open(*transaction_);
}

bool ShellConnection::is_closed() {
  const std::lock_guard lock(mutex_);
  return !connection_;
}

Result<Results> ShellConnection::run(const Batch& batch, const client::RequestOptions&) {
  const std::lock_guard lock(mutex_);
  if (!connection_) return fail(Errc::timeout, "interrupted");
  // Notice a connection that has just broken, so that the request is not sent into it.
  connection_->poll(0ms);
  if (transaction_) return step(*transaction_, batch, Ending::keep_open);

  // The commit is a separate request, so that a write that is interrupted while it waits is sure not to
  // commit.
  const client::TransactionId id = connection_->begin();
  Result<Results> results = step(id, batch, Ending::keep_open);
  if (results && interrupted_) results = fail(Errc::timeout, "interrupted; nothing was changed");
  if (results) {
    REGROW_TRY(step(id, Batch(), Ending::commit));
  } else if (connection_) {
    connection_->rollback(id);
  }
  return results;
}

Result<Results> ShellConnection::step(client::TransactionId id, const Batch& batch, Ending ending) {
  if (!connection_)
    return fail(Errc::transaction_lost, "the transaction was interrupted, and is rolled back");
  std::optional<Result<Results>> answer;
  connection_->submit(id, batch, ending, [&answer](Result<Results> results) { answer = std::move(results); });
  for (client::Instant give_up = client::kNever; !answer && client::Clock::now() < give_up;) {
    connection_->poll(kPollInterval);
    if (interrupted_) give_up = std::min(give_up, client::Clock::now() + kInterruptGrace);
  }
  if (answer) return std::move(*answer);

  // A rollback would queue behind the request that waits. Closing the connection ends the request and the
  // transaction at once.
  connection_.reset();
  if (ending == Ending::commit) {
    return fail(Errc::commit_unknown,
                "interrupted; the transaction may or may not have committed, so look before repeating it");
  }
  return fail(Errc::timeout, "interrupted; {}",
              transaction_ ? "the transaction is rolled back" : "nothing was changed");
}

}  // namespace regrow::cli
