#include "node/sessions/commit_queue.hpp"

#include <algorithm>

#include "node/sessions/protocol.hpp"

namespace regrow::node {

void CommitQueue::push_past_stalled(Commit commit) {
  const Lsn durable = storage_.log.durable();
  commit.point = {std::min(commit.point.local, durable), std::min(commit.point.remote, durable)};
  const auto stalled =
      std::ranges::partition_point(waiting_, [&](const Commit& each) { return each.point.local <= durable; });
  waiting_.insert(stalled, std::move(commit));
}

Error CommitQueue::stalled_read() {
  return {
      Errc::transaction_lost,
      "the transaction may have seen a commit that the log's disk, which is full, has yet to take; run it "
      "again"};
}

void CommitQueue::on_log_stalled() {
  std::erase_if(waiting_, [&](const Commit& commit) {
    if (commit.wrote || !commit.began || commit.point.local <= storage_.log.durable()) return false;
    storage_.work.replies.push_back(encode_failure(commit.reply.peer, commit.request, stalled_read()));
    return true;
  });
}

void CommitQueue::release() {
  for (; !waiting_.empty(); waiting_.pop_front()) {
    Commit& commit = waiting_.front();
    if (commit.point.local > storage_.log.durable() || commit.point.remote > storage_.archive.durable) return;
    if (commit.began) durations_.add(storage_.now - *commit.began);
    storage_.work.replies.push_back(std::move(commit.reply));
  }
}

void CommitQueue::give_up_on_archiver() {
  for (Commit& commit : waiting_) {
    if (commit.point.remote > storage_.archive.durable) commit.deadline = 0;
  }
  expire();
}

void CommitQueue::expire() {
  std::erase_if(waiting_, [&](const Commit& commit) {
    if (commit.deadline > storage_.ticks) return false;
    const char* slow = commit.point.local > storage_.log.durable() ? "the log disk" : "the archiver";
    const Failure failure =
        commit.wrote ? fail(Errc::commit_unknown,
                            "{} did not confirm the commit in time, so it may or may not last; "
                            "see `regrow status`",
                            slow)
                     : fail(Errc::timeout,
                            "{} did not confirm in time the commits that this transaction may have "
                            "seen; see `regrow status`",
                            slow);
    storage_.work.replies.push_back(encode_failure(commit.reply.peer, commit.request, failure.value()));
    return true;
  });
}

}  // namespace regrow::node
