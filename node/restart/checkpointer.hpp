#pragma once

#include "node/txn/transactions.hpp"

namespace regrow::node {

// Takes fuzzy checkpoints, one at a time. A checkpoint writes no pages. It also decides when a restore is
// over: once a saved checkpoint says that no page is missing. The Engine owns the checkpointer.
//
// A checkpoint is saved only once the log is durable through its LSN (R1), and the device has then been
// synced (R8).
class Checkpointer {
 public:
  struct Parts {
    const Tuning& tuning;
    const EngineClock& clock;
    Work& work;
    LogBuffer& log;
    RecoveryIndex& index;
    BufferPool& pool;
    RestoreManager& restore;
    const PageLoader& loader;
    const Transactions& transactions;
  };
  // `start` is the state at the log's end. The last saved checkpoint needs the log from `saved_keep_from` on.
  Checkpointer(const Parts& parts, const Checkpoint& start, Lsn saved_keep_from);

  // Generation 0 is no device.
  void set_device(Generation generation);
  // Asks for a checkpoint of the present state.
  void request() { requested_ = true; }

  void advance();
  void on_tick(bool log_is_tight);
  void on_synced();
  void on(const CheckpointSaved& saved);

  bool is_idle() const { return stage_ == Stage::idle && !requested_; }
  std::uint32_t restores_completed() const { return restores_completed_; }
  // Restart from the last saved checkpoint needs no log below this.
  Lsn keep_from() const { return keep_from_; }

 private:
  enum class Stage : std::uint8_t { idle, awaiting_log, syncing, saving };

  void take();
  void give_up();
  bool ends_restore() const {
    return parts_.restore.is_restoring() && generation_ != Generation{} && parts_.restore.map().is_complete();
  }

  Parts parts_;
  Generation generation_;
  Stage stage_ = Stage::idle;
  std::shared_ptr<Checkpoint> current_;
  bool requested_ = true;
  std::uint32_t restores_completed_;
  Lsn stale_from_;  // Stale pages may lack the log from here on.
  Lsn last_lsn_;
  std::uint64_t last_tick_ = 0;
  bool last_was_clean_ = false;
  Lsn keep_from_;
  bool has_failed_ = false;  // The last save did. Until one succeeds, only the timer starts a checkpoint.
};

}  // namespace regrow::node
