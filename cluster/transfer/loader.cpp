#include "cluster/transfer/loader.hpp"

#include <algorithm>

#include "cluster/terminal/console.hpp"

namespace regrow::transfer {
namespace {

constexpr std::size_t kBatchBytes = 256 * kKiB;
constexpr std::size_t kBatchRows = 4096;
constexpr std::size_t kBatchesUnderWay = 4;
constexpr int kMostDeadlocks = 10;
constexpr client::Duration kPollInterval{100};

// A row's weight is its bytes and its log record's header. With the pages that split, the old values, and the
// room that the node keeps for a rollback, a transaction takes up to about three times its weight in log.
constexpr std::uint64_t kRowOverheadBytes = 64;
constexpr std::uint64_t kLogPerWeight = 3;
constexpr std::uint64_t kLargestPartWeight = 64 * kMiB;

}  // namespace

Status Loader::run() {
  if (kLogPerWeight * (rows_.bytes() + kRowOverheadBytes * rows_.rows()) > plan_.log_limit &&
      rows_.rows() > 1)
    divide(plan_.log_limit / (4 * kLogPerWeight));
  for (int deadlocks = 0;;) {
    Status stored = store_the_rest();
    if (stored || interrupted_) return stored;
    const Errc code = stored.error().code;
    const bool can_shrink = code == Errc::log_full && part_.rows > 1;
    if (!can_shrink && (code != Errc::deadlock || ++deadlocks > kMostDeadlocks)) return stored;

    connection_.rollback(part_.id);
    while (connection_.pending() > 0 && !interrupted_) poll();
    if (can_shrink) divide(part_.weight / 8);
  }
}

void Loader::divide(std::uint64_t part_weight) {
  if (part_weight_ == UINT64_MAX) {
    progress_.erase();
    cli::note(
        "the node's log has no room for all the rows in one transaction, so they are committed in parts");
  }
  part_weight_ = std::min(part_weight, kLargestPartWeight);
}

Status Loader::store_the_rest() {
  part_ = {};
  batch_.clear();
  std::uint64_t to_skip = stored_;
  REGROW_TRY(rows_.for_each([&](const NumberedRow& row) -> Status {
    if (to_skip == 0) return add(row);
    --to_skip;
    return {};
  }));
  return part_.rows == 0 ? Status() : commit();
}

Status Loader::add(const NumberedRow& row) {
  const std::uint64_t weight = row.key.size() + row.value.size() + kRowOverheadBytes;
  if (part_.rows > 0 && part_.weight + weight > part_weight_) REGROW_TRY(commit());
  if (part_.rows++ == 0) part_.id = connection_.begin();
  part_.weight += weight;
  batch_.put(plan_.table, row.key, row.value);
  if (batch_.bytes() < kBatchBytes && batch_.size() < kBatchRows) return {};
  // A batch with a large value is the only batch in flight, which bounds the memory.
  const std::size_t allowed = batch_.bytes() > 4 * kBatchBytes ? 1 : kBatchesUnderWay;
  submit(client::Ending::keep_open);
  connection_.poll({});
  return await_fewer_than(allowed);
}

void Loader::submit(client::Ending ending) {
  const auto count = [this](const Result<client::Results>& results) {
    if (results) {
      for (const client::OperationResult& result : *results) part_.replaced += result.found ? 1 : 0;
    } else if (!part_.failure) {
      part_.failure = results.error();
    }
  };
  connection_.submit(part_.id, batch_, ending, count, {.timeout = plan_.timeout});
  batch_.clear();
}

void Loader::poll() { connection_.poll(kPollInterval); }

Status Loader::await_fewer_than(std::size_t batches) {
  for (;; poll()) {
    if (part_.failure) return Failure(*part_.failure);
    if (interrupted_) return fail(Errc::timeout, "interrupted");
    const std::uint64_t done = stored_ + part_.rows;
    progress_.update(
        fmt::format("writing {} of {} rows", cli::format_count(done), cli::format_count(rows_.rows())), done,
        rows_.rows());
    if (connection_.pending() < batches) return {};
  }
}

// The commit is a separate request, so that an interruption before that request is sure to leave the part
// uncommitted.
Status Loader::commit() {
  constexpr int kPollsAfterInterruption = 50;
  if (!batch_.empty()) submit(client::Ending::keep_open);
  REGROW_TRY(await_fewer_than(1));
  submit(client::Ending::commit);
  for (int late_polls = 0; connection_.pending() > 0 && late_polls < kPollsAfterInterruption; poll()) {
    late_polls += interrupted_ ? 1 : 0;
    progress_.update("committing", 0, 0);
  }
  if (connection_.pending() > 0) part_.failure = Error{Errc::commit_unknown, "interrupted"};
  if (part_.failure) {
    if (part_.failure->code == Errc::commit_unknown) in_doubt_ = part_.rows;
    return Failure(*part_.failure);
  }
  stored_ += part_.rows;
  replaced_ += part_.replaced;
  part_ = {};
  return {};
}

}  // namespace regrow::transfer
