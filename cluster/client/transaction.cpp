#include "cluster/client/transaction.hpp"

#include <utility>

#include "cluster/client/session_thread.hpp"

namespace regrow::client {
namespace {

Error ended(std::string_view how) {
  return {Errc::invalid_argument, fmt::format("the transaction has {}; begin a new one", how)};
}

}  // namespace

Transaction::Transaction(std::shared_ptr<SessionThread> thread) : thread_(std::move(thread)) {}

Transaction::Transaction(Transaction&& other) noexcept { *this = std::move(other); }

Transaction& Transaction::operator=(Transaction&& other) noexcept {
  if (this == &other) return *this;
  rollback();
  thread_ = std::move(other.thread_);
  id_ = std::exchange(other.id_, std::nullopt);
  over_ = std::exchange(other.over_, ended("been moved away"));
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
  thread_->post([id = *id_](Session& session) { session.rollback(id); });
  id_.reset();
}

Result<Results> Transaction::run(const Batch& batch, const RequestOptions& options) {
  return step(batch, Ending::keep_open, options);
}

Result<Results> Transaction::step(const Batch& batch, Ending ending, const RequestOptions& options) {
  if (over_) return Failure(*over_);
  // The session's thread has this transaction to itself while the caller's is blocked.
  auto results = thread_->await<Result<Results>>([&](Session& session, const auto& finish) {
    if (!id_) id_ = session.begin();
    const auto done = [this, &session, finish](Result<Results> answer) {
      if (!session.is_open(*id_)) id_.reset();
      finish(std::move(answer));
    };
    session.submit(*id_, batch, ending, done, options);
  });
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
