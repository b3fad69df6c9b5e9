#pragma once

#include "node/buffer/restore_driver.hpp"
#include "node/restart/checkpointer.hpp"
#include "node/restart/restart.hpp"
#include "node/sessions/backup_link.hpp"

namespace regrow::node {

inline constexpr const char* kAddDevice = "run `regrow device add PATH` with a folder on a sound disk";

// The life of a data device, as the engine sees it: in use, given up, and replaced by a spare that restore
// fills. A device is given up when it fails, when it is retired, and when it is full and another folder has
// been added. The Engine owns this class. The storage actor opens and closes the files, and reports here.
//
// R9: a device that was given up never comes back. No answer of that device may be passed to the engine.
class DeviceLifecycle {
 public:
  struct Parts {
    const EngineClock& clock;
    Work& work;
    const RecoveryIndex& index;
    RestoreManager& restore;
    PageLoader& loader;
    PageCleaner& cleaner;
    RestoreDriver& driver;
    Checkpointer& checkpointer;
    BackupLink& backups;
    std::function<bool()> is_protected;  // Whether losing the data file now would lose nothing.
  };

  // A device that works is left only after a new backup has proved that its pages can be had without it.
  //
  //   none ──retire──▶ backing_up ──▶ backed_up ──the device is given up──▶ none
  //                        └────────▶ failed ─────after ten minutes───────▶ none
  struct Retirement {
    enum class Stage : std::uint8_t { none, backing_up, backed_up, failed };

    Stage stage = Stage::none;
    EngineClock ended;    // When the backup ended.
    std::string failure;  // Why the backup failed.
  };

  // Takes up a restore that the last run left unfinished.
  DeviceLifecycle(Parts parts, const EngineStart& start);

  void on_opened(const DeviceReady& device);
  // Begins a restore. It waits for on_opened before it writes.
  void on_given_up(const std::string& cause);
  void on_no_spare(const Error& reason);
  void retire();
  // A new folder lets the node move off a full data disk. It moves as soon as that is safe: when the database
  // is protected, or when the full device is itself only partly restored.
  void on_folder_added() { may_leave_full_disk_ = parts_.restore.is_disk_full(); }
  void on_second();
  // If the device is to be given up now, the cause for on_given_up.
  std::optional<std::string> take_cause_to_give_up();

  // Without a path while there is no device.
  const DeviceReady& current() const { return current_; }
  const std::optional<Error>& no_spare() const { return no_spare_; }
  const Retirement& retirement() const { return retirement_; }
  // Why and when the last restore began. The cause is empty if there has been none since the start.
  const std::string& loss_cause() const { return loss_cause_; }
  UtcTime loss_time() const { return loss_time_; }

 private:
  std::vector<PageRange> all_pages() const { return {{PageId{}, PageId{parts_.index.page_count()}}}; }

  Parts parts_;
  DeviceReady current_;
  std::optional<Error> no_spare_;
  Retirement retirement_;
  bool may_leave_full_disk_ = false;
  std::string loss_cause_;
  UtcTime loss_time_;
};

}  // namespace regrow::node
