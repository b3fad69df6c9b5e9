#pragma once

#include <deque>
#include <map>
#include <set>
#include <unordered_map>

#include "node/base/fibers.hpp"
#include "node/buffer/buffer_pool.hpp"
#include "node/restore/page_heat.hpp"
#include "node/restore/restore_manager.hpp"
#include "node/wal/log_buffer.hpp"

namespace regrow::node {

// The one way into the pool. The Engine owns the loader. Whatever the source, a page enters only at the LSN
// that the page recovery index expects (R3):
//
//   missing from a replacement device   rebuild it from backup and archive
//   the device has an older version     roll it forward from the node's log; failing that, rebuild it
//   the device has anything else        rebuild it, and count that against the device
class PageLoader {
 public:
  PageLoader(BufferPool& pool, RecoveryIndex& index, RestoreManager& restore, const LogBuffer& log,
             const EngineClock& clock, Fibers& fibers, Work& work, PageHeat& heat)
      : pool_(pool),
        index_(index),
        restore_(restore),
        log_(log),
        clock_(clock),
        fibers_(fibers),
        work_(work),
        heat_(heat) {}

  // Gives the page, or nothing if the current fiber must wait for it. A page that cannot be had interrupts
  // the fiber.
  Page try_fetch(PageId page) {
    Frame* frame = pool_.find(page);
    if (frame == nullptr) return wait_for(page);
    frame->referenced = true;
    heat_.touch(page, frame->counted_in);
    if (fibers_.current() == priority_fiber_) pool_.reserve(*frame);
    return pool_.page_in(*frame);
  }
  // Like try_fetch, for a page that is read once and should not push other pages out of the pool.
  Page try_fetch_once(PageId page);
  // Gives the page if it is in the pool. Otherwise starts to load it, and no fiber waits.
  Page prefetch(PageId page);

  // Interrupts the current fiber, because a page is not what its place in a tree calls for. Always gives
  // false.
  bool refuse(const Failure& failure) { return fibers_.fail_current(failure); }

  // Once this succeeds, that many calls of create find a frame, until the fiber next waits.
  bool try_reserve_frames(std::size_t count);
  // Gives a frame for a page whose old contents do not matter.
  Page create(PageId page);

  // The pages that were dirty at a crash. On the device they may be old, torn or absent, through no fault of
  // the device.
  void set_stale(const std::vector<PageId>& pages) { stale_.insert(pages.begin(), pages.end()); }
  const std::set<PageId>& stale() const { return stale_; }

  // Compares the device's copies with the index, and repairs the pages that differ. try_finish_verify waits
  // for the end.
  void verify(PageRange pages);
  bool try_finish_verify();
  bool is_verifying() const { return verifying_ > 0; }

  void on(PagesRead& read);
  void on(RolledForward& rolled);
  void on_rebuilt(Rebuilt& rebuilt);
  // The background pass has rebuilt this missing page, which is not in the pool. A load that waits for the
  // page takes it. Otherwise a hot page goes into the pool, if that pushes no other page out.
  void offer(PageId page, Page contents, bool is_hot);
  void on_device_lost();
  std::optional<Error> take_device_failure() { return std::exchange(device_failure_, std::nullopt); }
  // Moves pages that have arrived into free frames, and starts loads that had to queue. No fiber is running.
  void advance();
  void on_tick();

  bool can_advance() const {
    return (!arrived_.empty() && has_frame(frames_kept_free())) ||
           (!withheld_.empty() && restore_.map().is_complete());
  }
  const PageHeat& heat() const { return heat_; }
  bool is_rebuilding() const { return rebuilding_ > 0; }
  // For how long pages have been awaited from the replay workers, and none has come.
  std::uint64_t rebuild_silent_ticks() const { return rebuild_silent_ticks_; }
  // The error of the lowest page that is bad on the device, and could not be rebuilt when it was last needed.
  std::optional<Error> lost_page() const {
    return lost_.empty() ? std::nullopt : std::optional(lost_.begin()->second);
  }
  std::uint64_t pages_read() const { return pages_read_; }
  std::uint64_t pages_repaired() const { return pages_repaired_; }
  UtcTime last_repair() const { return last_repair_; }
  std::uint64_t restored_on_demand() const { return restored_on_demand_; }

 private:
  enum class Stage : std::uint8_t { queued, withheld, reading, rolling, rebuilding, arrived };

  // One page on its way into the pool. A load goes from queued, through reading, rolling forward or
  // rebuilding, to arrived, where it waits for a free frame.
  struct Load {
    Stage stage = Stage::queued;
    bool was_bad = false;   // The device gave a page that it should not have.
    bool is_swept = false;  // Only the sweep has asked for it.
    Lsn target;             // The target of its rebuild.
    std::vector<FiberId> waiters;
    PageBuffer buffer;
    std::size_t index = 0;
    std::optional<Lsn> dirty_since;
    std::optional<Error> log_failure;  // The read error that kept it from being rolled forward.
  };

  static Error rebuild_failure(PageId page, const Load& load, const Error& cause);

  Page wait_for(PageId page);
  void prioritise_if_oldest(std::optional<PageId> awaited);
  void start(PageId page, Load& load);
  void rebuild(PageId page, Load& load);
  void arrive(PageId page, Load& load, const PageBuffer& buffer, std::size_t index,
              std::optional<Lsn> dirty_since);
  void finish(PageId page);
  // The load that asked for this version, if it is still at that stage. Otherwise the answer is late, and is
  // dropped.
  Load* find_load(PageVersion wanted, Stage stage);
  void on_loaded(PageVersion wanted, PageHealth health, const PageBuffer& buffer, std::size_t index);
  void on_verified(PageVersion wanted, PageHealth health, Page copy);
  void count_bad_page(PageId page, PageHealth health);
  void sweep();
  std::size_t frames_kept_free() const;
  bool has_frame(std::size_t kept) const { return pool_.free_count() > kept && !restore_.withholds_all(); }

  BufferPool& pool_;
  RecoveryIndex& index_;
  RestoreManager& restore_;
  const LogBuffer& log_;
  const EngineClock& clock_;
  Fibers& fibers_;
  Work& work_;
  PageHeat& heat_;

  std::size_t most_loads_ = std::min<std::size_t>(pool_.size() / 4, 512);
  std::unordered_map<PageId, Load> loads_;
  std::size_t started_ = 0;
  std::size_t rebuilding_ = 0;
  std::uint64_t rebuild_silent_ticks_ = 0;
  std::deque<PageId> queued_;
  std::deque<PageId> arrived_;
  std::vector<PageId> withheld_;
  std::vector<FiberId> waiting_for_frames_;
  std::set<PageId> stale_;
  PageId swept_to_;
  std::map<PageId, Error> lost_;

  // The oldest fiber that waits for memory. Its pages are reserved against eviction, so at least one fiber
  // always gets through.
  FiberId priority_fiber_ = FiberId::max();
  std::optional<PageId> priority_page_;

  std::size_t verifying_ = 0;
  std::vector<FiberId> waiting_for_verify_;
  std::uint32_t recent_bad_pages_ = 0;
  std::optional<Error> device_failure_;
  std::uint64_t pages_read_ = 0;
  std::uint64_t pages_repaired_ = 0;
  UtcTime last_repair_;
  std::uint64_t restored_on_demand_ = 0;
};

}  // namespace regrow::node
