#pragma once

#include <atomic>
#include <filesystem>
#include <memory>

#include "cluster/admin/folder/cluster.hpp"
#include "cluster/shell/connection.hpp"
#include "cluster/shell/row_action.hpp"
#include "cluster/shell/words.hpp"

namespace regrow::cli {

// Carries out the shell's statements, and tracks whether a transaction is open. The shell owns it, on the
// main thread. It connects only when a statement needs the node, so the shell can start while the node is
// down.
class ShellSession {
 public:
  // After an error has rolled a transaction back, the state is `failed` until the user ends the transaction.
  // Otherwise statements that were meant for the transaction would run outside it.
  enum class State : std::uint8_t { idle, open, failed };

  // `interrupted` must outlive the session.
  ShellSession(Cluster cluster, const std::atomic<bool>& interrupted);

  State state() const { return state_; }
  // Whether `leave` was called, so that the shell must read no further line.
  bool is_leaving() const { return is_leaving_; }
  const Cluster& cluster() const { return cluster_; }

  Outcome begin();
  Outcome commit();
  Outcome rollback();
  Outcome leave();
  Outcome run_rows(const RowAction& action);
  // Runs a command in a child `regrow`, which reports its own errors. Only a command that `fits_transaction`
  // may run while a transaction is open.
  Outcome run_program(const Words& words, bool fits_transaction);

  // The names of the tables, for completion. Empty if the node does not answer promptly.
  Words tables();

 private:
  Status follow_settings();
  Status connect();

  Cluster cluster_;
  std::filesystem::file_time_type settings_time_;
  const std::atomic<bool>& interrupted_;
  std::unique_ptr<ShellConnection> connection_;  // Not null while a transaction is open.
  State state_ = State::idle;
  bool is_leaving_ = false;
};

}  // namespace regrow::cli
