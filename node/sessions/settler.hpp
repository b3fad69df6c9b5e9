#pragma once

#include <list>

#include "node/sessions/sessions.hpp"

namespace regrow::node {

// Settles commits: it tells a client whose answer was lost whether its request committed (R12). It also gives
// out the tickets that make this possible. The Engine owns the settler, which keeps nothing in memory for a
// commit.
//
// When asked, the settler first fences the request, so that the commit record is in the log by now or never
// will be. Then it has the log searched from the ticket's LSN, a step at a time: the node's own log where
// that is kept, and otherwise the archive. The search ends at the record, at the log's end as of the fence,
// or at a commit that is later than the ticket allows.
class Settler {
 public:
  struct Parts {
    const EngineClock& clock;
    Work& work;
    LogBuffer& log;
    const ArchiveState& archive;
    const Transactions& transactions;
    Connections& connections;
    Sessions& sessions;
  };

  // `first_lsn` is where this epoch's log begins.
  Settler(const Parts& parts, Identity identity, Lsn first_lsn)
      : parts_(parts), identity_(identity), first_lsn_(first_lsn), ticket_lsn_(parts.log.durable()) {}

  // Both take an accepted request, and answer it sooner or later.
  void on_heartbeat(const ReplyTo& request, Connection& connection);
  void on_settle(const Request& request, const Receipt& receipt);

  void on(const CommitsSearched& searched);
  void on_archive_reply(const Bytes& reply);
  void on(const Departure& departure);
  void on_tick();
  // Sends the answers that are ready, and starts the next steps.
  void advance();
  void fail_all(const Error& reason);

 private:
  // A request to settle, with how far its search has come.
  struct Question {
    ReplyTo reply_to;
    std::uint64_t deadline = 0;  // A tick.
    std::uint64_t stamp = 0;
    std::uint64_t latest_us = 0;
    LsnRange unsearched;
    bool is_of_this_epoch = true;
    bool needs_archive = false;  // The next step must search the archive.
    std::uint64_t step = 0;      // The step under way that serves the question, or 0.
    std::optional<CommitsFound::Commit> commit;
  };

  Status check(const Peer& peer, Identity asked) const;
  void fence(const Receipt& receipt);
  std::optional<Settled> verdict(const Question& question) const;
  // Begins a step for the question whose turn it is, and for all other questions that have come exactly as
  // far.
  std::optional<SearchCommits> begin_step(bool in_archive);
  void end_step(std::uint64_t step, const CommitsFound& found);
  void ask_archiver();
  template <class Predicate>
  void fail_if(Predicate is_hit, const Error& reason);

  Parts parts_;
  Identity identity_;
  Lsn first_lsn_;
  // The LSN in new tickets. It moves seldom, so that the questions after a crash can share their steps.
  Lsn ticket_lsn_;

  std::vector<std::pair<ReplyTo, std::uint64_t>> heartbeats_;  // Each with the nonce for its ticket.
  std::list<Question> questions_;                              // In the order of their turns.
  bool has_news_ = false;
  std::uint64_t last_step_ = 0;
  bool is_reading_log_ = false;
  std::optional<SearchCommits> archive_step_;
  std::uint64_t archive_asked_ = 0;  // A tick.
};

}  // namespace regrow::node
