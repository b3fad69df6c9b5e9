#pragma once

#include <list>

#include "node/sessions/sessions.hpp"

namespace regrow::node {

// Gives out tickets, and says whether the request with a receipt committed. It keeps nothing for a commit.
// When asked, it has the request fenced, so that its commit record is in the log by now or never will be.
// Then it has the log searched from the ticket's LSN, a step at a time: the node's own where that is kept,
// and else the archive. The search ends at the record, at the log's end as of the fence, or at a commit that
// is later than the ticket allows.
class Settler {
 public:
  // `first_lsn` is that of this epoch.
  Settler(Storage& storage, Transactions& transactions, Sessions& sessions, Identity identity, Lsn first_lsn)
      : storage_(storage),
        transactions_(transactions),
        sessions_(sessions),
        identity_(identity),
        first_lsn_(first_lsn),
        ticket_lsn_(storage.log.durable()) {}

  // Both take an accepted request, and answer it sooner or later.
  void on_heartbeat(const Request& request);
  void on_settle(const Request& request);

  void on(const CommitsSearched& searched);
  void on_archive_reply(const Bytes& reply);
  void on(const Departure& departure);
  void on_tick();
  // Due once the transactions' time is set.
  void advance();
  void fail_all(const Error& reason);

 private:
  struct Heartbeat {
    Peer peer;
    std::uint64_t request = 0;
    std::uint64_t line = 0;
  };

  struct Question {
    Peer peer;
    std::uint64_t request = 0;
    std::uint64_t deadline = 0;  // A tick.
    std::uint64_t stamp = 0;
    std::uint64_t latest_us = 0;
    LsnRange unsearched;
    bool is_of_this_epoch = true;
    bool needs_archive = false;  // For its next step.
    std::uint64_t step = 0;      // The one under way that serves it, or 0.
    std::optional<CommitsFound::Commit> commit;
  };

  Status check(const Request& request) const;
  std::optional<bool> verdict(const Question& question) const;
  // Serves the question whose turn it is, and all others that have come exactly as far.
  std::optional<SearchCommits> begin_step(bool in_archive);
  void end_step(std::uint64_t step, const CommitsFound& found);
  void ask_archiver();
  template <class Predicate>
  void fail_if(Predicate is_hit, const Error& reason);

  Storage& storage_;
  Transactions& transactions_;
  Sessions& sessions_;
  Identity identity_;
  Lsn first_lsn_;
  Lsn ticket_lsn_;  // It moves seldom, so that the questions after a crash can share their steps.

  std::vector<Heartbeat> heartbeats_;
  std::list<Question> questions_;  // In the order of their turns.
  bool has_news_ = false;
  std::uint64_t last_step_ = 0;
  bool is_reading_log_ = false;
  std::optional<SearchCommits> archive_step_;
  std::uint64_t archive_asked_ = 0;  // A tick.
};

}  // namespace regrow::node
