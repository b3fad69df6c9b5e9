#pragma once

#include "node/restart/log_pressure.hpp"
#include "node/restore/heat_link.hpp"
#include "node/server/durability_switch.hpp"
#include "node/server/shutdown.hpp"
#include "node/server/status.hpp"
#include "node/server/switchover.hpp"

namespace regrow::node {

// The whole database, as a machine that takes events and gives work. It never blocks, and has no threads,
// files or clock. The storage actor owns it. After any events the actor calls advance and hands out the work,
// and calls advance again while is_busy.
//
// The Engine itself only wires its parts together, and passes each event and command to the part that handles
// it. All parts run on the storage actor's thread, so none has a latch. A part refers only to parts that are
// declared before it, which outlive it.
class Engine {
 public:
  Engine(const Tuning& tuning, const EngineStart& start);
  // Tasks refer to the parts, so the tasks are destroyed first.
  ~Engine() { fibers_.clear(); }

  void on(Request& request);
  void on(const Departure& departure);
  void on_tick();
  void set_clock(Instant now) { clock_.now = now; }
  void on(FolderReport& report) { surroundings_.folder_report = std::move(report); }

  // The answers to Work.
  void on(const LogWritten& written);
  void on(const ArchiveState& archive) { archive_ = archive; }
  void on(LeaseState& lease) { durability_.on(std::move(lease)); }
  void on(LogRead& read);
  void on(const LogTrimmed& trimmed);
  void on(RolledForward& rolled) { loader_.on(rolled); }
  void on(Rebuilt& rebuilt) { driver_->on(rebuilt); }
  void on(LogScanned& scanned) { driver_->on(scanned); }
  void on(const CheckpointSaved& saved);
  void on(const CommitsSearched& searched) { settler_.on(searched); }
  void on_backupd_reply(const Bytes& reply) {
    if (!heat_link_.on_reply(reply)) backups_.on_reply(reply);
  }
  void on_archiver_reply(const Bytes& reply) { settler_.on_archive_reply(reply); }
  // R9: only the current device's answers may be passed to these three.
  void on(PagesRead& read) { driver_->on(read); }
  void on(const PagesWritten& written) { driver_->on(written); }
  void on(DeviceSynced) { checkpointer_.on_synced(); }

  Work advance(UtcTime now);
  bool is_busy() const { return fibers_.has_ready() || cleaner_.is_searching() || loader_.can_advance(); }

  // Refuses requests from now on, rolls back the open transactions, and begins the Shutdown.
  void begin_stop();
  bool has_stopped() const { return shutdown_.is_done(); }

  DeviceLifecycle& device() { return device_; }
  Switchover& switchover() { return switchover_; }
  Surroundings& surroundings() { return surroundings_; }
  FailingJobs& jobs() { return jobs_; }
  Report report() const { return http_report(view_); }
  std::uint32_t page_count() const { return index_.page_count(); }
  bool is_restoring() const { return restore_.is_restoring(); }
  const LeaseState& lease() const { return durability_.lease(); }
  // Whether it is known that no standby could take over unaided, so that only this log can go on (R15).
  bool needs_own_log() const;
  std::uint64_t log_silent_ticks() const { return log_.silent_ticks(); }
  // Whether a standby would serve better, if this lasts: the log writer has left a batch unanswered for far
  // longer than a sync should take, or no folder takes a data file. A node without a data file still serves
  // from its pool, so it gives way only to a takeover that can succeed.
  bool should_give_way() const {
    return log_.silent_ticks() >= kTicksPerSecond || (device_.no_spare() && is_ready_for_takeover(view_));
  }

 private:
  // The work of a command that runs in a transaction.
  Task execute(const Request& request, const Connection& connection, Transaction& transaction,
               Answer& answer);
  void kill_transaction(const Request& request, std::uint64_t id);
  void change_setting(const ReplyTo& request, ByteView assignment);

  const Tuning tuning_;
  EngineClock clock_;
  Work work_;
  Fibers fibers_;
  ArchiveState archive_{.problem = ArchiveState::silence()};
  FailingJobs jobs_{[this] { return clock_.utc; }};
  Surroundings surroundings_;
  Progress check_progress_;
  // Answered in advance, which a starting node puts off until it knows its archiver and its data file.
  std::vector<ReplyTo> status_requests_;

  // The log and the pages.
  LogBuffer log_;
  RecoveryIndex index_;
  BufferPool pool_{tuning_.pool_pages};
  PageHeat heat_;
  RestoreManager restore_{tuning_.segment_pages, index_, work_};
  PageLoader loader_{pool_, index_, restore_, log_, clock_, fibers_, work_, heat_};
  PageCleaner cleaner_{pool_, restore_, log_, work_};
  std::unique_ptr<RestoreDriver> driver_;
  Scrubber scrubber_{tuning_.settings.node.scrub_rate, index_, loader_};

  // Trees and transactions.
  PageEditor editor_{pool_, index_, log_};
  SpaceMap space_{loader_, editor_, index_};
  BTree tree_{pool_, loader_, editor_, space_};
  LogSpace log_space_{tuning_, archive_, restore_};
  Transactions transactions_;
  Rows rows_{fibers_, log_, editor_, tree_, transactions_};
  Catalog catalog_{{fibers_, log_, editor_, space_, tree_, transactions_, rows_}};
  Checkpointer checkpointer_;
  LogPressure pressure_{{tuning_, clock_, work_, log_, archive_, log_space_, transactions_, checkpointer_}};

  // Clients.
  Connections connections_;
  CommitQueue commits_{{clock_, work_, fibers_, log_, archive_, transactions_},
                       tuning_.settings.node.durability};
  Sessions sessions_;
  Settler settler_;
  DurabilitySwitch durability_{{clock_, work_, commits_, surroundings_.settings}};

  // The node as a whole.
  BackupLink backups_;
  HeatLink heat_link_;
  DeviceLifecycle device_;
  Shutdown shutdown_{{clock_, log_, archive_, restore_, cleaner_, transactions_, checkpointer_}};
  Switchover switchover_;
  const EngineView view_;
};

}  // namespace regrow::node
