#pragma once

#include <deque>

#include "node/buffer/buffer_pool.hpp"
#include "node/restore/restore_manager.hpp"
#include "node/wal/log_buffer.hpp"

namespace regrow::node {

// Keeps some frames free, by the clock algorithm, and writes dirty pages: those that must leave, and those so
// old that they hold up the trimming of the log. It writes copies, so a page stays in use meanwhile, and it
// holds each copy back until the log is durable that far.
class PageCleaner {
 public:
  PageCleaner(BufferPool& pool, const RestoreManager& restore, LogBuffer& log, Work& work);

  // Pages first changed below `old_before` are due. No fiber is running.
  void advance(Lsn old_before);
  // Whether advance stopped early while it looked for frames to free.
  bool is_searching() const { return searching_; }
  // Something may have become evictable.
  void search_again() { fruitless_ = 0; }

  // Has the pool's copies of missing pages written, since they may be the only ones.
  void save_missing();
  // Has the missing pages of a claimed range written as restore would, if the pool has them all.
  bool try_restore(PageRange pages);

  void on_written(const PagesWritten& written);
  void on_device_lost();
  // While the log's disk takes nothing, pages that wait for it must not hold up those that can make room.
  void set_log_stalled(bool is_stalled);

  bool is_idle() const { return writing_ == 0; }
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

  std::size_t free_target_;
  std::size_t most_writing_;
  std::size_t hand_ = 0;
  std::size_t fruitless_ = 0;  // Frames passed since the last that could go.
  bool searching_ = false;
  bool is_log_stalled_ = false;
  std::size_t writing_ = 0;
  std::size_t leaving_ = 0;
  std::vector<Frame*> chosen_;
  std::deque<HeldWrite> held_;
  std::uint64_t pages_written_ = 0;
};

}  // namespace regrow::node
