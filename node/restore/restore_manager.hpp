#pragma once

#include "node/base/recovery_index.hpp"
#include "node/base/work.hpp"
#include "node/restore/restore_pace.hpp"
#include "node/restore/restore_scheduler.hpp"

namespace regrow::node {

// Fails unless a page that was rebuilt to `target` may be at the LSN `found`. This is the last check against
// a gap in the log (R3), and against a backup from a dead history (R11).
Status check_against_index(const RecoveryIndex& index, PageId page, Lsn found, Lsn target);

// The state of a restore, and its background pass, which fills a replacement device. It also knows whether
// there is a device to write to. The Engine owns it, and the RestoreDriver says when the pass goes on.
//
// R8: a range that is not copied from the pool is rebuilt to one target, the log's durable end when the
// restore began. A page that changed since is either dirty in the pool, or has been written to the new device
// and is no longer missing. So writing only missing pages never replaces a newer page.
class RestoreManager {
 public:
  // What may not be loaded until the device is complete. Instant restore holds nothing back; the other values
  // are for node/baselines/.
  enum class Holdback : std::uint8_t { nothing, missing_pages, all_pages };

  RestoreManager(std::uint32_t segment_pages, RecoveryIndex& index, Work& work)
      : map_(segment_pages), scheduler_(map_), index_(index), work_(work) {}

  // Replaces any restore that is under way (R8).
  void begin(const std::vector<PageRange>& missing, Lsn target);
  // A restore lasts until a saved checkpoint says that no page is missing. The Checkpointer then calls
  // finish.
  void finish() { is_restoring_ = false; }
  bool is_restoring() const { return is_restoring_; }
  void set_device(bool present);
  // No folder has taken a new data file.
  void note_no_spare() { has_no_spare_ = true; }
  void set_backup_min_lsn(Lsn lsn) { backup_min_lsn_ = lsn; }

  const SegmentMap& map() const { return map_; }
  RestoreScheduler& scheduler() { return scheduler_; }
  RestorePace& pace() { return pace_; }
  // Whether no page can be written until the operator acts. A spare that is being opened does not count.
  bool needs_disk() const { return disk_full_ || has_no_spare_; }
  bool can_write() const { return has_device_ && !paused_; }
  bool is_disk_full() const { return disk_full_; }
  // Why the last range that failed could not be rebuilt.
  const std::optional<Error>& problem() const { return problem_; }

  void set_holdback(Holdback holdback) { holdback_ = holdback; }
  // Transactions wait for the end of a restore that holds pages back.
  bool is_offline() const { return is_restoring_ && holdback_ != Holdback::nothing; }
  bool withholds_all() const { return holdback_ == Holdback::all_pages && !map_.is_complete(); }
  bool withholds(PageId page) const {
    return withholds_all() || (holdback_ != Holdback::nothing && map_.is_missing(page));
  }

  // The device has taken these pages.
  void set_restored(PageRange pages);
  void set_disk_full(bool is_full) { disk_full_ = paused_ = is_full; }
  void set_problem(const Error& problem);

  // Rebuilds one page for the pool, ahead of all ranges. If the page is missing, its segment gets hotter.
  // Gives the rebuild's target.
  Lsn rebuild_page(PageId page);
  // `wants_write` is shown each missing page of a range that has been rebuilt. It gives false if the cleaner
  // is writing that page.
  void on_rebuilt(Rebuilt& rebuilt, const std::function<bool(PageId, Page)>& wants_write);
  void on_written(const PagesWritten& written);

  // Lets ranges be copied from the pool, so that they need no rebuild.
  struct Copier {
    RestoreScheduler::IsCopied has_all;
    std::function<bool(PageRange)> try_write;
  };
  // Starts ranges until this many are in flight.
  void schedule(std::size_t in_flight, const Copier& copier = {});
  // Tries again what a full disk or an error held up.
  void retry();

 private:
  Status check(const Rebuilt& rebuilt) const;

  Holdback holdback_ = Holdback::nothing;
  SegmentMap map_;
  RestoreScheduler scheduler_;
  RestorePace pace_;
  RecoveryIndex& index_;
  Work& work_;
  Lsn target_;
  std::optional<Lsn> backup_min_lsn_;
  bool is_restoring_ = false;
  bool has_device_ = false;
  bool has_no_spare_ = false;
  bool disk_full_ = false;
  bool paused_ = false;  // The disk was full, and nothing is written until the next retry.
  std::optional<Error> problem_;
};

}  // namespace regrow::node
