#pragma once

#include "node/base/recovery_index.hpp"
#include "node/base/tuning.hpp"
#include "node/base/work.hpp"
#include "node/restore/restore_scheduler.hpp"

namespace regrow::node {

// Whether a page that was rebuilt to `target` may be at this LSN.
Status check_against_index(const RecoveryIndex& index, PageId page, Lsn found, Lsn target);

// Fills a replacement device, and knows whether there is a device to write to.
//
// A range that is not copied from the pool is rebuilt to one target: the log's durable end when the restore
// began. A page that changed since is either dirty in the pool, or has been written to the new device and is
// no longer missing. So writing only missing pages never replaces a newer one.
class RestoreManager {
 public:
  RestoreManager(const Tuning& tuning, RecoveryIndex& index, Work& work)
      : mode_(tuning.restore_mode),
        map_(tuning.segment_pages),
        scheduler_(map_),
        index_(index),
        work_(work) {}

  void begin(const std::vector<PageRange>& missing, Lsn target);
  void set_device(bool present);
  // No folder has taken a new data file.
  void note_no_spare() { has_no_spare_ = true; }
  void set_backup_min_lsn(Lsn lsn) { backup_min_lsn_ = lsn; }

  const SegmentMap& map() const { return map_; }
  // Whether no page can be written until the operator acts. A spare that is being opened does not count.
  bool needs_disk() const { return disk_full_ || has_no_spare_; }
  bool can_write() const { return has_device_ && !paused_; }
  bool is_disk_full() const { return disk_full_; }
  // Why the last range that failed could not be rebuilt.
  const std::optional<Error>& problem() const { return problem_; }

  // The baselines rebuild nothing on demand, so the page is not to be loaded before the map is complete.
  bool withholds(PageId page) const {
    return lends_pool() || (mode_ != RestoreMode::instant && map_.is_missing(page));
  }
  // ARIES restore has the pool's frames. It fills the device in place of schedule, and reports by the next
  // three.
  bool lends_pool() const { return mode_ == RestoreMode::aries && !map_.is_complete(); }
  void set_restored(PageRange pages);
  void set_disk_full(bool is_full) { disk_full_ = paused_ = is_full; }
  void set_problem(const Error& problem);

  // Rebuilds one page for the pool, ahead of all ranges. If it is missing, its segment comes next.
  // Returns the rebuild's target.
  Lsn rebuild_page(PageId page);
  // `is_writing` tells whether the cleaner is writing a page.
  void on_rebuilt(Rebuilt& rebuilt, const std::function<bool(PageId)>& is_writing);
  void on_written(const PagesWritten& written);

  // `write_from_pool` may take a range, which then needs no rebuild.
  void schedule(bool someone_waits, const std::function<bool(PageRange)>& write_from_pool = nullptr);
  // Tries again what a full disk or an error held up.
  void retry();

 private:
  Status check(const Rebuilt& rebuilt) const;

  RestoreMode mode_;
  SegmentMap map_;
  RestoreScheduler scheduler_;
  RecoveryIndex& index_;
  Work& work_;
  Lsn target_;
  std::optional<Lsn> backup_min_lsn_;
  bool has_device_ = false;
  bool has_no_spare_ = false;
  bool disk_full_ = false;
  bool paused_ = false;
  std::optional<Error> problem_;
};

}  // namespace regrow::node
