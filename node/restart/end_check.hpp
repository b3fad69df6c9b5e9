#pragma once

#include "node/base/control_store.hpp"
#include "node/restart/inquiry.hpp"
#include "node/wal/log_writer.hpp"

namespace regrow::node {

// Compares the end of a restarting node's log with what the daemons hold, and fetches what the node lacks. It
// also finds out whether the node has been replaced. It changes nothing.
//
// R15: a last batch that was acknowledged and has rotted since looks like a batch that a crash tore, or like
// no batch at all. A node that went on from the cut would answer without those commits, and give their LSNs
// to others. So the node waits for each daemon that may hold log beyond the end that it finds:
//
//   - After a clean stop at that very end, for neither.
//   - For backupd, if it may have been standing in.
//   - For the archiver, unless the control state shows that it was never sent that far. A disarmed node,
//   which
//     is meant to serve without the daemons, waits only a moment unless its tail is visibly torn.
class EndCheck final : public Inquiry {
 public:
  // `seems_replaced` says that the last run was told that its epoch has ended.
  EndCheck(const ControlState& state, LogEnd found, bool seems_replaced, Instant now);

  bool is_done() const override { return is_done_; }
  std::string delay() const override;

  // The results. If another node has taken over, there is nothing to fetch.
  bool is_replaced() const { return is_replaced_; }
  // False if the node may have taken over from itself, and no daemon that would remember that has denied it.
  bool is_epoch_confirmed() const { return is_epoch_confirmed_; }
  // Whether a replaced node's log may hold acknowledged commits that the database now lacks.
  bool may_be_only_copy() const { return may_be_only_copy_; }
  // Whole groups that continue the node's log.
  const std::vector<Bytes>& fetched() const { return fetched_; }

 private:
  struct Holder {
    bool is_needed = false;
    bool has_answered = false;
    bool has_lease_out = false;
    Lsn end;  // Of its log of this epoch.
  };

  Status on_time() override;
  Status on(archiver::Reply& reply) override;
  Status on(backupd::Reply& reply) override;
  Status on_log(Result<RawLog> log);
  Status on_refusal(DaemonRole daemon, const Error& error);
  Status advance();
  Status await_lapse();

  Identity identity_;
  std::uint64_t takeover_id_;
  std::optional<Lsn> unshipped_from_;
  bool seems_replaced_;
  Lsn found_end_;
  Lsn end_ = found_end_;  // With what has been fetched.
  Instant patient_until_;
  Duration lease_{0};                  // The longest that a daemon has reported.
  std::optional<Instant> lease_seen_;  // When the fetch first had to wait for a lease to lapse.
  Holder archiver_;
  Holder backupd_;
  bool is_fetching_ = false;
  std::vector<Bytes> fetched_;
  bool is_replaced_ = false;
  bool is_epoch_confirmed_ = false;
  bool is_armed_;
  bool may_be_only_copy_ = true;
  bool is_done_ = false;
};

}  // namespace regrow::node
