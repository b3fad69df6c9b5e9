#include "node/sessions/commit_queue.hpp"

#include "node/sessions/protocol.hpp"

namespace regrow::node {
namespace {

Error stalled_read() {
  return {Errc::transaction_lost,
          "the transaction may have seen a commit that the log's disk, which is full, has yet to take; run "
          "it again"};
}

}  // namespace

Status CommitQueue::commit(Transaction& transaction, Lsn seen, const Request& request, const Answer& answer,
                           std::uint64_t deadline) {
  const bool wrote = transaction.has_written();
  if (stalled_ && wrote) return stall_refusal();
  if (stalled_ && seen > parts_.log.durable()) return Failure(stalled_read());

  const auto began = request.is<Batch>() ? std::optional(transaction.began) : std::nullopt;
  const auto stamp = request.ticket ? std::optional(request.ticket->stamp(request.id)) : std::nullopt;
  const Batch& batch = request.batch();
  const CommitPoint point =
      parts_.transactions.commit(transaction, batch.token, batch.durability.value_or(durability_), stamp);
  enqueue(request, {point, encode_reply(request, answer), request.id, deadline, wrote, began});
  return {};
}

void CommitQueue::refuse(Lsn seen, const Request& request, const Error& error, std::uint64_t deadline) {
  if (stalled_ && seen > parts_.log.durable()) return reply(parts_.work, request, stalled_read());
  enqueue(request, {parts_.transactions.commit_point(), encode_reply(request, error), request.id, deadline});
}

void CommitQueue::enqueue(const Request& request, Commit commit) {
  commit.is_batch = request.is<Batch>();
  auto place = waiting_.end();
  if (stalled_ && request.is<Batch, ListTables>()) {
    // This reader saw only durable commits, so its reply goes ahead of the stalled commits' replies.
    const Lsn durable = parts_.log.durable();
    commit.point = {std::min(commit.point.local, durable), std::min(commit.point.remote, durable)};
    place = std::ranges::partition_point(waiting_, [&](auto& each) { return each.point.local <= durable; });
  }
  waiting_.insert(place, std::move(commit));
}

// A mark waits in its fiber. In the queue it would hold up local commits while the archiver is away.
Task CommitQueue::mark(ByteView name, std::uint32_t timeout_ms, Marked& marked) {
  constexpr std::uint64_t kPatienceTicks = 2 * kTicksPerSecond;
  const std::uint64_t deadline =
      timeout_ms == 0 ? UINT64_MAX : parts_.clock.ticks + ticks_in(std::chrono::milliseconds(timeout_ms));
  while (!parts_.transactions.try_admit_write()) co_await parts_.fibers.park();
  marked.unix_us = parts_.transactions.mark(name);
  marked.end = parts_.log.end();
  for (std::uint64_t troubled = 0; parts_.archive.durable < marked.end;) {
    const std::optional<Error>& problem = parts_.archive.problem;
    troubled = problem ? troubled + 1 : 0;
    if (troubled > kPatienceTicks || parts_.clock.ticks >= deadline) {
      const std::string why = problem ? problem->message : "the time is up; see `regrow history --marks`";
      co_await parts_.fibers.abandon(
          fail(Errc::commit_unknown,
               "the mark is in the node's log, but cannot be cloned until it is archived: {}", why));
    }
    co_await parts_.fibers.next_tick();
  }
}

void CommitQueue::release() {
  for (; !waiting_.empty(); waiting_.pop_front()) {
    Commit& commit = waiting_.front();
    // R1 for the node's own disk, and R15 for the second.
    if (commit.point.local > parts_.log.durable() || commit.point.remote > parts_.archive.copied) return;
    if (commit.began) durations_.add(parts_.clock.now - *commit.began);
    parts_.work.replies.push_back(std::move(commit.reply));
  }
}

// R12: the commit record is in the log and may yet become durable, so a writer is never told that it failed.
void CommitQueue::expire() {
  std::erase_if(waiting_, [&](const Commit& commit) {
    if (commit.deadline > parts_.clock.ticks) return false;
    const std::string slow = commit.point.local > parts_.log.durable() ? "the log disk" : "the archiver";
    const char* what = commit.wrote
                           ? " did not confirm the commit in time, so it may or may not last"
                           : " did not confirm in time the commits that this transaction may have seen";
    reply(parts_.work, {commit.reply.peer, commit.request},
          Error{commit.wrote ? Errc::commit_unknown : Errc::timeout, slow + what + "; see `regrow status`"});
    return true;
  });
}

void CommitQueue::set_durability(Durability durability) {
  durability_ = durability;
  if (durability == Durability::remote || (!parts_.archive.problem && !parts_.archive.is_standing_in)) return;
  parts_.transactions.forget_remote_commits();
  for (Commit& commit : waiting_) {
    if (commit.point.remote > parts_.archive.copied) commit.deadline = 0;
  }
  expire();
}

void CommitQueue::on(const LogWritten& written) {
  if (!written.stalled) return stalled_.reset();
  stall_cause_ = written.stalled->message;
  if (stalled_) return;
  // No commit joins the stalled commits later, since writers are refused from now on.
  stalled_.emplace(parts_.log);
  // Readers that wait here may have seen a stalled commit. If they run again, that can be checked.
  std::erase_if(waiting_, [&](const Commit& commit) {
    if (commit.wrote || !commit.is_batch || commit.point.local <= parts_.log.durable()) return false;
    reply(parts_.work, {commit.reply.peer, commit.request}, stalled_read());
    return true;
  });
}

Failure CommitQueue::stall_refusal() const {
  return fail(Errc::log_full, "writes are refused because the log is full: {}; free some space there",
              stall_cause_);
}

bool CommitQueue::try_pass_stalled(const Request& request, const Transaction& transaction) {
  if (!stalled_ || !stalled_->affect(request)) return true;
  // A writer that waited would keep readers from the rows that it has locked.
  if (transaction.has_written() || std::ranges::any_of(request.batch().operations, &Operation::writes))
    return parts_.fibers.fail_current(stall_refusal());
  parts_.fibers.wake_at_next_tick();
  return false;
}

}  // namespace regrow::node
