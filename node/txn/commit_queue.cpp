#include "node/txn/commit_queue.hpp"

#include "node/protocol.hpp"

namespace regrow::node {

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
