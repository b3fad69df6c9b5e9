#pragma once

#include "node/buffer/page_cleaner.hpp"
#include "node/buffer/page_loader.hpp"

namespace regrow::node {

// Drives instant restore. It decides when the background pass goes on, and whether a range is rebuilt or
// copied from the pool. It also passes each answer of the device and the replay workers to whoever asked: the
// loader, the cleaner or the background pass. The Engine owns the driver.
//
// The functions are virtual only for the techniques in node/baselines/, which are there to be measured
// against.
class RestoreDriver {
 public:
  struct Parts {
    const EngineClock& clock;
    const LogBuffer& log;
    BufferPool& pool;
    RestoreManager& restore;
    PageLoader& loader;
    PageCleaner& cleaner;
  };

  explicit RestoreDriver(const Parts& parts) : parts_(parts) {}
  virtual ~RestoreDriver() = default;

  virtual void begin(const std::vector<PageRange>& missing);
  virtual void advance();
  // Due once a second. Tries again what a full disk or an error held up.
  virtual void retry();

  virtual void on(Rebuilt& rebuilt);
  virtual void on(PagesRead& read) { parts_.loader.on(read); }
  virtual void on(const PagesWritten& written);
  virtual void on(LogScanned&) {}
  // Set if the pages that the device gave show that it has failed.
  virtual std::optional<Error> take_device_failure() { return parts_.loader.take_device_failure(); }

 protected:
  Parts parts_;

 private:
  // How many of these pages are missing, and not in the pool either.
  std::uint32_t count_absent(PageRange pages) const;
  // Tells the scheduler which ranges are likely to be missed. Each call does a bounded part of the file.
  void rank_by_heat();

  std::uint32_t ranked_ranges_ = 0;
  std::uint64_t heat_seeds_ = 0;
};

}  // namespace regrow::node
