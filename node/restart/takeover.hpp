#pragma once

#include "common/config/settings.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "node/base/control_store.hpp"

namespace regrow::node {

// Gets the control state for a node that has no log. The takeover finds the database at the archiver, makes
// sure that backupd can restore it, and only then has the archiver end the old epoch (R11). A clone's first
// node takes over the archive that was just forked.
//
// Without --takeover, the same steps decide whether the node may create a database (R11). Neither daemon may
// know that database, and the cluster's folder must not have served it. Unless node.database gives its id,
// the daemons may know no database at all, since any of theirs may be the one that this node has lost.
//
// Every request may be sent many times. The takeover's actor owns this class.
class Takeover {
 public:
  // `takeover_id` is random. It tells this takeover from a rival, and is also the id of a new database that
  // is given none.
  Takeover(Settings settings, std::uint64_t takeover_id)
      : settings_(std::move(settings)), takeover_id_(takeover_id | 1) {}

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

  Settings settings_;
  std::uint64_t takeover_id_;
  Step step_ = Step::find_database;
  Identity identity_;  // With the new epoch.
  Origin origin_;
  LsnRange archived_;
  bool has_looked_twice_ = false;
  std::optional<ControlState> state_;
};

}  // namespace regrow::node
