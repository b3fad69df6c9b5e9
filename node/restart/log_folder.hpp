#pragma once

// Which folder holds the node's log, and what a start finds there. Besides the log's files and the control
// state, that folder may hold:
//
//   takeover.begun     an operator's takeover has begun here, so a plain start must create no database
//   standby-ID         the node was replaced or lost its log disk. Without a control state, it is a
//                      standby of this database
//   replaced-EPOCH/    the log and control state of an epoch that has ended. Only the newest few are kept,
//                      unless the name ends in "-keep"
//   replaced-*.begun   those files are being moved there
//
// The folder is node.log_dir, until that disk fails. Then the log goes into a *fallback folder*, which is
// "log-" and 16 hex digits within a spare folder or the data folder.

#include "common/io/ports.hpp"
#include "node/base/control_store.hpp"
#include "node/base/relaunch_note.hpp"
#include "node/wal/log_writer.hpp"

namespace regrow::node {

inline constexpr const char* kControlFile = "control.lmdb";
inline constexpr std::size_t kMostSetAsideLogs = 2;

// The node's log folder, locked against other nodes, with the control state that it holds.
struct LockedLogFolder {
  std::shared_ptr<FolderLock> lock;
  ControlStore control;
  std::optional<ControlState> state;  // None if the other daemons must be asked first.
  bool has_taken_over = false;        // This run has made the state, by a takeover.
};

// Whether the node has no control state, and is not to take over. Such a node writes nothing until both
// daemons have agreed to a new database, since its log disk may only be unmounted. Fails if its folders show
// that it has had a database (R11).
Result<bool> is_blank_node(const Settings& settings, Disk& disk);

// Locks the log folder, and loads its control state. Without a control state, it fails if the node's folders
// show traces of a database (R11).
Result<LockedLogFolder> open_log_folder(const Settings& settings, Ports& ports);

inline LogFolder log_of(const ControlState& state, Disk& disk, const std::string& path) {
  return {disk, path, state.header.identity, state.header.origin, Lsn{state.header.position}};
}

// What a starting node has to go on.
struct LogHome {
  // node.log_dir is the folder that was chosen. If that folder makes the node a standby, node.standby is set,
  // and home_database names its database.
  Settings settings;
  std::optional<LockedLogFolder> locked;  // None for a blank node.
  LogEnd end;                             // Only with a control state.

  bool has_log() const { return locked && locked->state; }
};

// Chooses the folder, and opens it. As long as the first folder that it tries has a log, it touches no data
// folder, since any of those may hang.
Result<LogHome> find_log_home(Settings settings, Ports& ports, const std::optional<RelaunchNote>& note);

// A log in another of the node's folders. The node leaves one behind when it takes a disk for failed.
struct OtherLog {
  std::string folder;
  Epoch epoch;
};

// The database's latest log that can be read in any of the node's folders but `current`. The search may hang
// on any of their disks.
std::optional<OtherLog> find_other_log(const Settings& settings, Ports& ports, DatabaseId database,
                                       const std::string& current);

// Moves the log and the control state of a replaced node out of the way, and makes the node a standby (R11).
// After a crash, the next start finishes that. A log that `may_be_only_copy` is never deleted. Gives its new
// folder.
Result<std::string> set_log_aside(LogHome home, Disk& disk, bool may_be_only_copy);

}  // namespace regrow::node
