#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "tests/sim/cluster/journal.hpp"
#include "tests/sim/cluster/messages.hpp"

namespace regrow::sim {

// Journal::next_moment gives these.
using Moment = std::uint64_t;
inline constexpr Moment kNever = UINT64_MAX;

// A transaction as its client saw it. Creating, dropping and listing tables are transactions of one step.
struct Transaction {
  enum class Fate : std::uint8_t { unknown, committed, aborted };
  struct Step {
    Request request;
    std::optional<Reply> reply;
  };

  // A node's answer to `settle`.
  struct Settlement {
    bool committed = false;
    std::size_t reign = 0;
    Moment heard = kNever;
    Lsn copied;  // The most log that had reached a daemon's medium by then.
  };

  std::vector<Step> steps;
  std::uint64_t id = 0;
  Fate fate = Fate::unknown;
  bool is_remote = false;
  std::size_t reign = 0;   // An index into the reigns.
  std::uint64_t life = 0;  // Of that node.
  Moment begun = kNever;
  Moment last_heard = kNever;
  Lsn copied;           // The most log that had reached a daemon's medium by then.
  std::string receipt;  // Once its commit is sent, if that has a ticket.
  std::vector<Settlement> settlements;
};

// A commit record on the medium of a node's log disk.
struct LoggedCommit {
  std::uint64_t transaction = 0;  // 0 for the creation or drop of `table`.
  std::string table;
  Lsn end;
  std::uint64_t unix_us = 0;
  Moment durable = kNever;
};

// The log of one log disk. A takeover begins the next reign, at some LSN of the last, while that may go on.
struct Reign {
  Lsn start;
  std::vector<LoggedCommit> commits;
  // If it came back from the bucket: status had reported the log up to here as uploaded.
  std::optional<Lsn> promised;
  bool has_leases = false;  // Its node's durability is `remote`, so R14 holds.
  // Its node won a takeover, but lost the next before it had recorded that. It is no part of the history.
  bool is_overtaken = false;
};

// Whether the error tells the client something about the rows or tables.
bool follows_from_data(const Error& error);

// Shows that the transactions were strictly serializable, or throws a Violation. The log only suggests the
// order of those that wrote: each answer is checked against a model, and the order against real time.
void check_history(const std::deque<Transaction>& transactions, const std::vector<Reign>& reigns,
                   Journal& journal);

}  // namespace regrow::sim
