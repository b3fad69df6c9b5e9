#include "cluster/client/transaction.hpp"

#include <utility>

#include "cluster/client/connection_thread.hpp"

namespace regrow::client {
namespace {

Error ended(std::string_view how) {
  return {Errc::invalid_argument, fmt::format("the transaction has {}; begin a new one", how)};
}

}  // namespace

Transaction::Transaction(Transaction&& other) noexcept { *this = std::move(other); }

Transaction& Transaction::operator=(Transaction&& other) noexcept {
  if (this == &other) return *this;
  rollback();
  thread_ = std::move(other.thread_);
  defaults_ = other.defaults_;
  last_error_ = std::exchange(other.last_error_, std::nullopt);
  id_ = std::exchange(other.id_, std::nullopt);
  over_ = std::exchange(other.over_, ended("ended with its call of transact, or been moved away"));
  ended_by_caller_ = std::exchange(other.ended_by_caller_, true);
  may_have_committed_ = other.may_have_committed_;
  return *this;
}

Transaction::~Transaction() { rollback(); }

Status Transaction::commit(const RequestOptions& options) {
  REGROW_TRY(commit(Batch(), options));
  return {};
}

Result<Results> Transaction::commit(const Batch& batch, const RequestOptions& options) {
  return step(batch, Ending::commit, options);
}

void Transaction::rollback() {
  if (!over_) {
    over_ = ended("been rolled back");
    ended_by_caller_ = true;
  }
  if (!id_) return;
  thread_->post([id = *id_](Connection& connection) { connection.rollback(id); });
  id_.reset();
}

Result<Results> Transaction::run(const Batch& batch, const RequestOptions& options) {
  return step(batch, Ending::keep_open, options);
}

Result<Results> Transaction::step(const Batch& batch, Ending ending, const RequestOptions& options) {
  if (over_) return Failure(last_error_.emplace(*over_));
  // The connection's thread may touch this object, since the caller's thread is blocked meanwhile.
  auto results = thread_->await<Result<Results>>([&](Connection& connection, const auto& finish) {
    if (!id_) id_ = connection.begin();
    const auto done = [this, &connection, finish](Result<Results> answer) {
      if (!connection.is_open(*id_)) id_.reset();
      finish(std::move(answer));
    };
    connection.submit(*id_, batch, ending, done, options.or_else(defaults_));
  });
  if (!results) last_error_ = results.error();
  if (id_) return results;
  may_have_committed_ = results ? ending == Ending::commit : results.error().code == Errc::commit_unknown;
  if (!results) {
    over_ = results.error();
  } else if (ending == Ending::commit) {
    over_ = ended("committed");
    ended_by_caller_ = true;
  } else {
    over_ = Error{Errc::transaction_lost, "the node has ended the transaction; begin a new one"};
  }
  return results;
}

}  // namespace regrow::client
