#pragma once

#include "node/buffer/page_cleaner.hpp"
#include "node/restart/checkpointer.hpp"

namespace regrow::node {

// A clean stop: write the dirty pages, take a last checkpoint, and let the archiver catch up. None of that is
// needed for safety, since restart makes up for whatever is left. So each wait has a bound. The Engine owns
// it.
class Shutdown {
 public:
  struct Parts {
    const EngineClock& clock;
    const LogBuffer& log;
    const ArchiveState& archive;
    const RestoreManager& restore;
    PageCleaner& cleaner;
    const Transactions& transactions;
    Checkpointer& checkpointer;
  };

  explicit Shutdown(const Parts& parts) : parts_(parts) {}

  void begin() {
    if (!began_) began_ = parts_.clock.ticks;
    parts_.cleaner.save_missing();
  }
  bool has_begun() const { return began_.has_value(); }

  // In place of LogPressure::clean_before: all pages are due until the last checkpoint, and none after it.
  Lsn clean_before() const { return has_cleaned_ ? Lsn{} : parts_.log.end() + 1; }

  void advance() {
    if (has_cleaned_) return;
    const bool is_clean = parts_.transactions.open_count() == 0 && parts_.cleaner.has_written_all();
    has_cleaned_ = is_clean || !parts_.restore.can_write() || elapsed() > kCleaningTicks;
    if (has_cleaned_) parts_.checkpointer.request();
  }

  bool is_done() const {
    if (!has_cleaned_ || !parts_.checkpointer.is_idle()) return false;
    return parts_.archive.durable >= parts_.log.end() || parts_.archive.problem || elapsed() > kShippingTicks;
  }

 private:
  // Both count from the stop's beginning.
  static constexpr std::uint64_t kCleaningTicks = 6 * kTicksPerSecond;
  static constexpr std::uint64_t kShippingTicks = 7 * kTicksPerSecond;

  std::uint64_t elapsed() const { return parts_.clock.ticks - *began_; }

  Parts parts_;
  std::optional<std::uint64_t> began_;  // A tick.
  bool has_cleaned_ = false;
};

}  // namespace regrow::node
