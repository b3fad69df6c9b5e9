#pragma once

#include <algorithm>
#include <deque>

#include "node/buffer/buffer_pool.hpp"
#include "node/restore/restore_manager.hpp"
#include "node/wal/log_buffer.hpp"

namespace regrow::node {

// Keeps some frames free, by the clock algorithm. It writes the dirty pages that must leave the pool, and the
// dirty pages that are so old that they hold up the trimming of the log. The Engine owns the cleaner.
//
// It writes copies, so a page stays in use meanwhile. Each copy is held back until the log is durable through
// the copy's LSN (R1). The cleaner has at most one write of a page under way, and none while restore writes
// that page (R8).
class PageCleaner {
 public:
  PageCleaner(BufferPool& pool, const RestoreManager& restore, LogBuffer& log, Work& work)
      : pool_(pool), restore_(restore), log_(log), work_(work) {}

  // Pages that were first changed below `old_before` are due for writing. No fiber may be running.
  void advance(Lsn old_before);
  // Whether advance stopped early while it looked for frames to free.
  bool is_searching() const { return searching_; }
  // Something may have become evictable.
  void search_again() { fruitless_ = 0; }

  // Marks the pool's copies of missing pages as dirty, since they may be the only copies.
  void save_missing();
  // Writes the missing pages of a range of the background pass from the pool, if the pool has them all.
  bool try_restore(PageRange pages);

  void on_written(const PagesWritten& written);
  void on_device_lost();
  // While the log's disk takes nothing, writes that wait for the log are taken back. They must not hold up
  // the writes of other pages, which can free log.
  void set_log_stalled(bool is_stalled);

  bool has_written_all() const { return pool_.dirty_count() == 0 && writing_ == 0; }
  std::uint64_t pages_written() const { return pages_written_; }

 private:
  struct HeldWrite {
    Lsn newest;
    WritePages write;
  };

  bool can_write(const Frame& frame) const;
  void choose(Frame& frame);
  void free_frames();
  void choose_old(Lsn old_before);
  void copy_chosen();
  void hold_copies(std::span<const Frame* const> frames, std::optional<PageRange> restoring);
  void end_write(Frame& frame, bool succeeded);

  BufferPool& pool_;
  const RestoreManager& restore_;
  LogBuffer& log_;
  Work& work_;

  std::size_t free_target_ = std::clamp<std::size_t>(pool_.size() / 32, 8, 512);  // Frames to keep free.
  std::size_t most_writing_ = 2 * free_target_;
  std::size_t hand_ = 0;
  std::size_t fruitless_ = 0;  // Frames passed since the last frame that could be freed.
  bool searching_ = false;
  bool is_log_stalled_ = false;
  std::size_t writing_ = 0;
  std::size_t leaving_ = 0;
  std::vector<Frame*> chosen_;
  std::deque<HeldWrite> held_;
  std::uint64_t pages_written_ = 0;
};

}  // namespace regrow::node
