#pragma once

// The node's control state, in LMDB beside its log. Each value ends with a u64 checksum of the rest, seeded
// with the checksum of its key. Numbers are varints, and a list has its length in front.
//
//   "header"        a file header (common/format/file_header.hpp): the database's identity and origin, and
//                   as its position the LSN at which this epoch's log begins
//   "claim"         the id of the takeover that began the epoch, or 0
//   "device"        the data file's generation, its sized path (empty if it has failed), the list of sized
//                   folders that `regrow device add` gave, and the sized path of the log folder
//   "unshipped"     while the archiver is silent, as at a start: the LSN from which on it has been sent no
//   log "archived"      an LSN up to which the archiver has acknowledged the log, saved with each checkpoint
//   "armed"         present while the daemons may have leases armed (R14)
//   "stand-in"      present while backupd may hold log that the archiver has not acknowledged (R15)
//   "stopped"       after a clean stop: the log's end
//   "checkpoint"    the fields of Checkpoint, in order, but for the index
//   "index" + u32   a chunk of the page recovery index, as u64 LSNs; the chunk's number is big-endian

#include "common/format/file_header.hpp"
#include "common/io/metadata.hpp"
#include "node/base/work.hpp"

namespace regrow::node {

// Which file is the data device. See "device" above.
struct DeviceRecord {
  Generation generation;
  std::string path;
  std::vector<std::string> added_folders;
  std::string log_folder;  // Tells a moved or copied cluster from the original.
};

struct ControlState {
  FileHeader header;
  DeviceRecord device;
  Checkpoint checkpoint;
  std::optional<Lsn> unshipped_from;
  std::uint64_t takeover_id = 0;
  Lsn archived;
  bool is_armed = false;
  bool may_stand_in = false;
  std::optional<Lsn> stopped_at;
};

inline ControlState new_database_state(DatabaseId database) {
  return {.header = {FileKind::control, {database, Epoch{1}}}, .checkpoint = {.generation = 1}};
}

// Loads and saves the control state. Each save is one durable LMDB commit. Copies share the database; calls
// block, and are safe from any thread.
class ControlStore {
 public:
  explicit ControlStore(std::shared_ptr<Metadata> metadata) : metadata_(std::move(metadata)) {}

  // None if no database has been created. A state of an earlier format is marked as of the current one, so
  // that an earlier release refuses the log that this one adds.
  Result<std::optional<ControlState>> load() const;
  Status create(const ControlState& state) const;
  Status save(const DeviceRecord& device) const;
  Status save(const Checkpoint& checkpoint, Lsn archived = {}) const;
  Status save_unshipped_from(std::optional<Lsn> lsn) const;
  Status save_stopped_at(std::optional<Lsn> lsn) const;
  Status save_armed(bool is_armed) const;
  Status save_may_stand_in(bool may_stand_in) const;

 private:
  std::shared_ptr<Metadata> metadata_;
};

}  // namespace regrow::node
