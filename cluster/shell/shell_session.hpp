#pragma once

#include <atomic>
#include <filesystem>
#include <memory>

#include "cluster/shell/shell_grammar.hpp"
#include "cluster/shell/shell_link.hpp"

namespace regrow::cli {

// Carries out the shell's statements, and knows whether a transaction is open. It connects when it first
// needs to, so the node may be down meanwhile.
class ShellSession {
 public:
  // A transaction that an error has rolled back is `failed` until the user ends it, so that no statement that
  // was meant for it runs outside it.
  enum class State : std::uint8_t { idle, open, failed };

  // `interrupted` must outlive it.
  ShellSession(Cluster cluster, const std::atomic<bool>& interrupted);

  State state() const { return state_; }
  const Cluster& cluster() const { return cluster_; }

  Outcome begin();
  Outcome commit();
  Outcome rollback();
  Outcome run_rows(const RowAction& action);
  // In a process of its own, which has reported its own errors.
  Outcome run_program(const Words& words, bool fits_transaction);

  // Empty if the node does not answer promptly.
  Words tables();

 private:
  Status follow_settings();
  Status connect();

  Cluster cluster_;
  std::filesystem::file_time_type settings_time_;
  const std::atomic<bool>& interrupted_;
  std::unique_ptr<ShellLink> link_;  // Not null while a transaction is open.
  State state_ = State::idle;
};

}  // namespace regrow::cli
