#pragma once

#include <deque>

#include "tests/sim/checks/model.hpp"
#include "tests/sim/checks/rule_watcher.hpp"
#include "tests/sim/load/client.hpp"
#include "tests/sim/load/generator.hpp"
#include "tests/sim/load/settler.hpp"

namespace regrow::sim {

// Concurrent clients, one of them an operator, and the history of all that they did. Both arguments must
// outlive it, and it must outlive every run of the cluster.
class Workload {
 public:
  // What the faults excuse. Anything else that goes wrong for a client is a violation.
  struct Excuses {
    bool silence = false;      // Packets are lost or late, or the node is paused.
    bool disk_errors = false;  // From the archiver or backupd.
    bool lost_data = false;    // More copies are gone than can be made up for.
  };

  Workload(Cluster& cluster, const RuleWatcher& rules);
  Workload(const Workload&) = delete;
  Workload& operator=(const Workload&) = delete;

  // Creates the tables and fills them.
  void populate();
  // Lets the clients begin `count` more transactions, whenever the cluster runs.
  void allow(std::uint64_t count) { allowance_ += count; }
  // Runs the cluster until they have begun that many, or for `limit`. It leaves them in mid-transaction.
  void run(std::uint64_t count, Duration limit);
  // Runs it until all that has begun is over.
  void drain();
  // One more transaction, beside the others.
  const Transaction& execute(std::vector<Request> steps);
  // Each node that another has replaced, and that still serves, gets a read at once from an idle client.
  void probe_old_nodes();
  // Reads every table in full, into the history.
  void read_everything();

  // First has all settled that is still unknown.
  void check_history();
  Model model_at(Lsn lsn) { return sim::model_at(history_, rules_.reigns(), lsn, journal_); }

  Excuses excuses;
  // A late packet holds up those behind it, even once the faults are lifted.
  Instant last_late_arrival;

 private:
  struct Seat {
    explicit Seat(Cluster& cluster) : client(cluster) {}

    Client client;
    Transaction* transaction = nullptr;
    bool is_impatient = false;  // It asks about its commit as soon as that is sent.
    Instant next_begin;
  };

  Instant poll();
  Instant poll(Seat& seat);
  void begin(Seat& seat, Machine& node, std::vector<Request> steps);
  Machine* choose_node();
  std::vector<Request> next_transaction();
  Request next_chore();
  void review(Seat& seat);
  void review_error(const Transaction& transaction, const Machine& node, const Error& error);
  void review_chore(const Transaction& transaction);

  Cluster& cluster_;
  Journal& journal_;
  const RuleWatcher& rules_;
  Generator generator_;
  Settler settler_{cluster_, rules_};
  std::deque<Transaction> history_;
  std::deque<Seat> seats_;  // The first is for execute, and the second for the operator.
  std::uint64_t allowance_ = 0;
  std::uint64_t next_chore_ = 0;  // As a size of the history.
  bool has_passing_table_ = false;
};

}  // namespace regrow::sim
