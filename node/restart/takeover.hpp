#pragma once

#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "node/base/control_store.hpp"

namespace regrow::node {

// Gets the control state for a node that has no log. The takeover finds the database at the archiver, makes
// sure that backupd can restore it, and only then has the archiver end the old epoch (R11). A clone's first
// node takes over the archive that was just forked. To create a new database, a node goes through the same
// steps to learn that neither daemon has one.
//
// Every request may be sent many times. The takeover's actor owns this class.
class Takeover {
 public:
  enum class Goal : std::uint8_t {
    existing,
    // A new database, which neither daemon may know. Unless its id is given, the daemons may know no database
    // at all, since any of theirs may be the one that this node has lost (R11).
    fresh,
  };

  // `database` is node.database. `takeover_id` is random. It tells this takeover from a rival, and is also
  // the id of a new database that is given none.
  Takeover(std::string database, std::uint64_t takeover_id, Goal goal = Goal::existing)
      : wanted_(std::move(database)), takeover_id_(takeover_id | 1), goal_(goal) {}

  bool asks_backupd() const { return step_ == Step::find_backup; }
  Bytes request() const;
  // These give whether the reply moved the takeover on a step.
  Result<bool> on_archive_reply(const Bytes& reply);
  Result<bool> on_backup_reply(const Bytes& reply);

  // Set at the end.
  const std::optional<ControlState>& state() const { return state_; }

 private:
  // A step's number is also the id of its request.
  enum class Step : std::uint64_t { find_database = 1, find_backup, end_epoch, done };

  Status on_archives(const archiver::Archives& archives);
  Status on_backups(const backupd::Listing& listing);
  Failure exists_already(const char* daemon, DatabaseId database) const;

  std::string wanted_;
  std::uint64_t takeover_id_;
  Goal goal_;
  Step step_ = Step::find_database;
  Identity identity_;  // With the new epoch.
  Origin origin_;
  LsnRange archived_;
  bool has_looked_twice_ = false;
  std::optional<ControlState> state_;
};

}  // namespace regrow::node
