#pragma once

#include <unordered_map>
#include <unordered_set>

#include "node/base/work.hpp"
#include "node/buffer/buffer_pool.hpp"

namespace regrow::node {

// The buffer pool while ARIES restore replays the log. Its pages are out of date, so they are listed here,
// where no transaction finds them. The pool must be empty, and stay so for as long as this lives.
//
// A page is pinned only to be changed, so each that leaves is written.
class RedoPool {
 public:
  RedoPool(BufferPool& pool, Work& work);

  // Keeps the page in a frame until as many calls of unpin. If it is not there, it is read, unless it is
  // about to be overwritten. False if that must wait for earlier reads or writes.
  bool try_pin(PageVersion page, bool will_overwrite);
  // A pinned page, or nothing while it is being read.
  Page find(PageId page) const;
  void unpin(PageId page);
  // Writes out pages, none of which may be pinned. True once all are on the device.
  bool try_flush();

  // Gives the pages that the device has spoilt.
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
  void read(PageVersion page);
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
