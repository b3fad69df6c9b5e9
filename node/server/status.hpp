#pragma once

#include "common/base/problem.hpp"
#include "common/config/settings_tracker.hpp"
#include "common/telemetry/failing_jobs.hpp"
#include "node/base/lease_state.hpp"
#include "node/server/device_lifecycle.hpp"
#include "node/server/placement.hpp"
#include "node/server/scrubber.hpp"
#include "node/sessions/commit_queue.hpp"

// What the node tells operators about itself. These functions only read, and keep no state.
namespace regrow::node {

// What the actors have found out, and only reports need. The Engine owns it, and the storage actor fills it
// in.
struct Surroundings {
  std::vector<std::string> folders;  // Those that may hold a data file.
  FolderReport folder_report;
  std::vector<std::string> refusals;  // Why the other daemons turn the node's connections away.
  std::shared_ptr<SettingsTracker> settings = std::make_shared<SettingsTracker>(Settings(), "node");
};

// A read-only view of the engine's parts.
struct EngineView {
  std::uint64_t data_bytes() const { return std::uint64_t{index.page_count()} * kPageBytes; }
  bool is_restore_waiting() const {
    return restore.is_restoring() && (device.no_spare() || restore.is_disk_full());
  }

  // Of the log that backupd holds, and the archiver has not acknowledged.
  std::uint64_t stand_in_bytes() const {
    return archive.is_standing_in ? archive.copied - std::min(archive.copied, archive.stand_in_from) : 0;
  }
  std::chrono::milliseconds lease_left() const {
    if (!lease.is_armed() || lease.is_lapsed(clock.now)) return {};
    return std::chrono::ceil<std::chrono::milliseconds>(lease.until - clock.now);
  }

  Identity identity;
  const Tuning& tuning;
  const EngineClock& clock;
  const ArchiveState& archive;
  const LogBuffer& log;
  const RecoveryIndex& index;
  const BufferPool& pool;
  const RestoreManager& restore;
  const PageLoader& loader;
  const PageCleaner& cleaner;
  const LogSpace& log_space;
  const Transactions& transactions;
  const Catalog& catalog;
  const Checkpointer& checkpointer;
  const CommitQueue& commits;
  const BackupLink& backups;
  const DeviceLifecycle& device;
  const Scrubber& scrubber;
  const Progress& check_progress;
  const FailingJobs& jobs;
  const Surroundings& surroundings;
  const LeaseState& lease;
};

// In problems.cpp.

// All that is wrong now. A cause comes before the problems that it leads to.
std::vector<Problem> problems_of(const EngineView& engine);
// The problems for which losing the data file now would lose data, or stop the database. Without any, the
// database is *protected*.
std::vector<Problem> protection_gaps(const EngineView& engine);
// Whether both daemons answer, and together hold all that another node would need.
bool is_ready_for_takeover(const EngineView& engine);
// Why the loss of one process, disk or host could now lose a commit, or stop service until an operator acts.
std::vector<std::string> survival_gaps(const EngineView& engine);
Placement placement_of(const EngineView& engine);
// Why the last restore began, and when.
std::string loss_text(const DeviceLifecycle& device);

// In status_reply.cpp.

Packet encode_status(const EngineView& engine, const ReplyTo& to);
// As RestoreStatus.segmentMap.
std::vector<std::uint8_t> shown_segments(const SegmentMap& map);

// In http_report.cpp.

Report http_report(const EngineView& engine);

}  // namespace regrow::node
