#pragma once

#include "node/txn/transactions.hpp"

namespace regrow::node {

// Takes fuzzy checkpoints, one at a time, and lets go of the log that they make needless. It also decides
// when a restore is over: once a checkpoint says that nothing is missing.
class Checkpointer {
 public:
  // `saved` is what the last saved checkpoint needs of the log; `start` is the state at the log's end.
  Checkpointer(Storage& storage, Transactions& transactions, const Checkpoint& start, Lsn saved_keep_from);

  // Generation 0 is no device.
  void set_device(Generation generation);
  void begin_restore() { restoring_ = true; }
  // Asks for a checkpoint of the present state.
  void request() { requested_ = true; }

  void advance();
  void on_tick(bool log_is_tight);
  void on_synced();
  void on(const CheckpointSaved& saved);
  void on_trimmed() { trimming_ = false; }

  bool is_idle() const { return stage_ == Stage::idle && !requested_; }
  bool is_restoring() const { return restoring_; }
  std::uint32_t restores_completed() const { return restores_completed_; }
  Lsn keep_from() const { return keep_from_; }
  // All the log that the last checkpoint lets go of is gone.
  bool has_trimmed() const { return !trimming_ && trimmed_to_ >= keep_from_; }
  const std::optional<Error>& problem() const { return problem_; }

 private:
  enum class Stage : std::uint8_t { idle, awaiting_log, syncing, saving };

  void take();
  void give_up();
  bool ends_restore() const {
    return restoring_ && generation_ != Generation{} && storage_.restore.map().is_complete();
  }

  Storage& storage_;
  Transactions& transactions_;
  Generation generation_;
  Stage stage_ = Stage::idle;
  std::shared_ptr<Checkpoint> current_;
  bool requested_ = true;
  bool restoring_ = false;
  std::uint32_t restores_completed_;
  Lsn stale_from_;  // Stale pages may lack the log from here on.
  Lsn last_lsn_;
  std::uint64_t last_tick_ = 0;
  bool last_was_clean_ = false;
  Lsn keep_from_;
  std::optional<Error> problem_;

  bool trimming_ = false;
  Lsn trimmed_to_;
  std::uint64_t used_at_trim_ = 0;
};

}  // namespace regrow::node
