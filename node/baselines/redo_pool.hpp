#pragma once

#include <unordered_map>
#include <unordered_set>

#include "node/base/work.hpp"
#include "node/buffer/buffer_pool.hpp"

namespace regrow::node {

// The buffer pool's frames while ARIES restore replays the log. The pages are out of date, so they are listed
// here, where no transaction finds them. The AriesRestore owns this class. The BufferPool must be empty, and
// stay empty for as long as this class lives.
//
// A page is pinned only to be changed, so every page that leaves is written.
class RedoPool {
 public:
  RedoPool(BufferPool& pool, Work& work);

  // Keeps the page in a frame until a matching unpin. A page that is in no frame is read, unless it is about
  // to be overwritten. False if that must wait for earlier reads or writes.
  bool try_pin(PageVersion page, bool will_overwrite);
  // A pinned page, or nothing while it is being read.
  Page find(PageId page) const;
  void unpin(PageId page);
  // Writes out pages, none of which may be pinned. True once all are on the device.
  bool try_flush();

  // Gives the number of pages that the device has spoilt.
  std::size_t on(const PagesRead& read);
  void on(const PagesWritten& written);
  bool is_idle() const { return reading_ == 0 && writing_.empty(); }

 private:
  struct Slot {
    PageId page;
    std::uint32_t pins = 0;
    bool used = false;
    bool referenced = false;
    bool reading = false;
  };

  Page page_in(std::size_t slot) const { return pool_.page_in(pool_.frames()[slot]); }
  void make_room();
  void write_out(std::vector<PageId> pages);

  BufferPool& pool_;
  Work& work_;
  std::vector<Slot> slots_;
  std::unordered_map<PageId, std::size_t> table_;
  std::vector<std::size_t> free_;
  std::size_t hand_ = 0;
  std::size_t pinned_ = 0;
  std::size_t reading_ = 0;
  std::unordered_set<PageId> writing_;
  std::vector<PageId> unflushed_;  // Highest first.
};

}  // namespace regrow::node
