#pragma once

#include "common/base/problem.hpp"
#include "common/config/settings_tracker.hpp"
#include "common/telemetry/failing_jobs.hpp"
#include "node/baselines/aries_restore.hpp"
#include "node/restart/checkpointer.hpp"
#include "node/restore/restore_pace.hpp"
#include "node/server/placement.hpp"
#include "node/server/scrubber.hpp"
#include "node/sessions/backup_link.hpp"
#include "node/sessions/settler.hpp"
#include "node/sessions/stalled_commits.hpp"

namespace regrow::node {

// The cause of a restore that the node finds at its start. Neither the first cause nor its time is stored.
inline constexpr const char* kUnfinishedRestore = "an unfinished restore, taken up again by the node's start";

// What restart found.
struct EngineStart {
  Identity identity;
  Origin origin;
  Checkpoint state;  // At the log's end.
  Lsn saved_keep_from;
  Result<DeviceReady> device;
  std::uint64_t random = 0;
  Instant now;
  Lsn first_lsn;  // Of this epoch.
  UtcTime utc;
};

// The whole database, as a machine that takes events and gives work. It never blocks, and has no threads,
// files or clock. After any events, call advance and hand out the work; call it again while is_busy.
class Engine {
 public:
  Engine(const Tuning& tuning, const EngineStart& start);
  ~Engine();

  void on(Request& request);
  void on(const Departure& departure);
  void on_tick();
  void on(const LogWritten& written);
  void on(const ArchiveState& archive) { storage_.archive = archive; }
  void on(LogRead& read);
  void on(const LogTrimmed& trimmed);
  void on(RolledForward& rolled) { storage_.loader.on(rolled); }
  void on(Rebuilt& rebuilt);
  void on(LogScanned& scanned);
  void on(const CheckpointSaved& saved);
  void on_backupd_reply(const Bytes& reply) { backups_.on_reply(reply); }
  void on(const CommitsSearched& searched) { settler_.on(searched); }
  void on_archiver_reply(const Bytes& reply) { settler_.on_archive_reply(reply); }

  // No answer of a lost device may follow.
  void on(PagesRead& read);
  void on(const PagesWritten& written);
  void on(DeviceSynced) { checkpointer_.on_synced(); }
  void on_device_lost(const Error& cause);
  void on(const DeviceReady& device);
  void on_no_spare(const Error& reason);
  void on_old_files_removed(const std::string& folder, const Status& outcome);
  // Set when the device is to be given up.
  std::optional<Error> take_device_verdict();
  // Leaves a device that works, once a new backup has proved that its pages can be had without it.
  void retire_device();
  // Leaves a full one, as soon as that is safe.
  void on_folder_added() { may_leave_full_disk_ = is_disk_full(); }
  void set_folders(std::vector<std::string> folders) { folders_ = std::move(folders); }
  const std::vector<std::string>& folders() const { return folders_; }

  // These three only inform reports, and the first the pace of restore.
  void set_clock(Instant now) { storage_.now = now; }
  void on(Survey& survey) { survey_ = std::move(survey); }
  // Why the other daemons turn the node's connections away.
  void set_refusals(std::vector<std::string> refusals) { refusals_ = std::move(refusals); }
  // The engine tells it of the settings that change online, and reports those that wait.
  void set_settings_tracker(std::shared_ptr<SettingsTracker> tracker) { settings_ = std::move(tracker); }
  Report report();

  Work advance(UtcTime now);
  bool is_busy() const;

  // Refuses requests from now on, writes the dirty pages and takes a checkpoint, as far as that is quick.
  void begin_stop();
  bool has_stopped() const;

  std::uint32_t page_count() const { return storage_.index.page_count(); }
  bool is_restoring() const { return checkpointer_.is_restoring(); }
  bool is_disk_full() const { return storage_.restore.is_disk_full(); }

 private:
  Task execute(const Request& request, Transaction& transaction, Answer& answer);
  Task run_batch(const Request& request, Transaction& transaction, Answer& answer);
  // Waits while the request would show a stalled commit.
  bool try_pass_stalled_commits(const Request& request, const Transaction& transaction);
  Task run_check(Transaction& transaction, Answer& answer);
  Task list_tables(const Request& request, Transaction& transaction, Answer& answer);
  Task set_mark(const Request& request, Answer& answer);
  void kill_transaction(const Request& request);
  void change_setting(const Request& request);
  void relieve_log();
  Lsn clean_before() const;

  // In engine_restore.cpp, as are the events of the device and of the replay workers.
  void begin_restore(const std::vector<PageRange>& missing);
  void begin_aries_attempt();
  void advance_restore();
  void retry_restore();
  // Under a baseline, transactions wait for the end of a restore.
  bool is_offline() const { return is_restoring() && storage_.tuning.restore_mode != RestoreMode::instant; }

  // In engine_problems.cpp. A cause comes before what it leads to.
  std::vector<Problem> problems() const;
  // Those of the problems for which losing the data file now would lose data, or stop the database.
  std::vector<Problem> exposures() const;
  Problem archiver_problem(const Error& error) const;
  void add_disk_problems(std::vector<Problem>& all) const;
  void add_log_problems(std::vector<Problem>& all) const;
  void add_restore_problems(std::vector<Problem>& all) const;
  void add_transaction_problems(std::vector<Problem>& all) const;
  bool is_archiver_silent() const;
  bool commits_await_archiver() const;
  // Why the last restore began, and when.
  std::string loss_text() const;
  static constexpr const char* kAddDevice = "run `regrow device add PATH` with a folder on a sound disk";

  // In engine_status.cpp.
  Packet encode_status(const Request& request);
  Placement placement() const;
  // As RestoreStatus.segmentMap.
  std::vector<std::uint8_t> shown_segments() const;
  bool is_restore_waiting() const { return is_restoring() && (no_spare_ || is_disk_full()); }
  std::uint64_t data_bytes() const { return std::uint64_t{page_count()} * kPageBytes; }

  // In engine_report.cpp.
  void add_metrics(Report& report) const;

  Identity identity_;

  Storage storage_;
  Transactions transactions_;
  Rows rows_;
  Catalog catalog_;
  CommitQueue commits_;
  Sessions sessions_;
  Settler settler_;
  Checkpointer checkpointer_;
  BackupLink backups_;
  Scrubber scrubber_;
  Progress check_progress_;
  RestorePace pace_;
  std::optional<AriesRestore> aries_;  // While it has the pool.

  std::optional<StalledCommits> stalled_commits_;  // While the log's disk takes nothing.

  // Answered in advance(), which a starting node puts off until it knows its archiver and its data file.
  std::vector<Request> status_requests_;

  DeviceReady device_;
  std::vector<std::string> folders_;
  Survey survey_;
  std::vector<std::string> refusals_;
  std::shared_ptr<SettingsTracker> settings_ = std::make_shared<SettingsTracker>(Settings(), "node");
  UtcTime utc_;  // As of the last advance. Only reports use it.
  FailingJobs jobs_{[this] { return utc_; }};
  std::string loss_cause_;
  UtcTime loss_time_;
  std::uint64_t repairs_seen_ = 0;
  UtcTime last_repair_time_;
  std::optional<Error> no_spare_;
  bool is_retiring_ = false;
  std::optional<Status> retirement_;  // Its outcome, until it is acted on, or has been shown for a while.
  std::uint64_t retirement_tick_ = 0;
  UtcTime retirement_time_;
  bool may_leave_full_disk_ = false;

  Lsn end_at_last_tick_;
  std::uint64_t quiet_ticks_ = 0;
  std::uint64_t log_silent_ticks_ = 0;
  std::uint64_t rebuild_silent_ticks_ = 0;  // For which pages have been awaited, and none has come.
  Lsn hurry_before_;                        // Pages changed below this are written, however young.
  std::optional<std::uint64_t> last_demand_tick_;
  std::optional<std::uint64_t> stop_tick_;
  bool has_final_checkpoint_ = false;
};

}  // namespace regrow::node
