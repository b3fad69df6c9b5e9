#pragma once

#include "archiver/server/call.hpp"

namespace regrow::archiver {

// Whether a call needs log that is in a backlog (backlogged_log.hpp). Its reader then passes it to ingest.
bool needs_backlog(const Call& call, const Lineage& lineage);

// Serves the calls that need a backlog. Most are held while the loader moves that log into workspaces, and
// then go back to their readers. The scan of `restore.mode = aries` wants the log in LSN order, and is
// answered straight from the tail. In `sorted` mode, every backlog is loaded without being asked for.
//
// Ingest owns it, on its own thread. Held calls keep their places in their readers' queues, which bounds
// their number.
class BacklogLoader {
 public:
  BacklogLoader(ArchiveSet& archives, ArchiverMode mode) : archives_(archives), mode_(mode) {}

  void admit(Call call);
  // The calls that their readers can answer now, once those readers have the newest views.
  std::vector<Call> take_ready();
  // Gives true once when there is log to load and room for it. The caller must then see that `step` is
  // called.
  bool request_step() {
    return next_due() != nullptr && archives_.has_room() && !std::exchange(is_step_due_, true);
  }
  // Loads some of one backlog. After a failure it keeps giving that error, until a step succeeds after a
  // `retry`.
  Status step();
  // Makes the backlogs that could not be read due again.
  void retry() { failed_.clear(); }

 private:
  // An archive's log up to this LSN must be in workspaces or runs.
  using Need = std::pair<DatabaseId, Lsn>;

  struct Held {
    Call call;
    std::vector<Need> needs;
  };

  // The archive whose backlog has some of the needed log, or null if the need is met.
  Archive* lacking(const Need& need);
  Archive* next_due();
  // Gives whether the call was answered. If not, it has been cut down to log that its reader has.
  bool answer_from_tail(Call& call, const Lineage& lineage);

  ArchiveSet& archives_;
  ArchiverMode mode_;
  std::vector<Held> held_;
  std::set<DatabaseId> failed_;
  Status health_;
  bool is_step_due_ = false;
};

}  // namespace regrow::archiver
