#pragma once

#include "node/restart/checkpointer.hpp"

namespace regrow::node {

// Frees old log, and works harder at that as the log nears its limit. The Engine owns it.
//
// Log is kept until it is archived and neither restart nor undo needs it (R4). So freeing log takes three
// steps: the cleaner writes the old dirty pages, a checkpoint records that, and the files below the
// checkpoint's needs are trimmed. Once the log is half full each step is taken as soon as it can be. At the
// limit, a transaction that alone holds the oldest log is rolled back.
class LogPressure {
 public:
  struct Parts {
    const Tuning& tuning;
    const EngineClock& clock;
    Work& work;
    const LogBuffer& log;
    const ArchiveState& archive;
    const LogSpace& space;
    const Transactions& transactions;
    Checkpointer& checkpointer;
  };

  explicit LogPressure(const Parts& parts) : parts_(parts) {}

  // Gives the transaction that must be rolled back to free the log, if any.
  const Transaction* on_tick();
  void on_trimmed() { is_trimming_ = false; }

  // Makes every page that is dirty now due for writing.
  void hurry() { hurry_before_ = parts_.log.end() + 1; }
  // Pages that were first changed below this LSN are due for writing.
  Lsn clean_before() const;

 private:
  void trim_if_due(bool is_tight);

  Parts parts_;
  Lsn hurry_before_;
  Lsn end_at_last_tick_;
  std::uint64_t quiet_ticks_ = 0;  // For how long nothing has been logged.
  bool is_trimming_ = false;
  Lsn trimmed_to_;
  std::uint64_t used_at_trim_ = 0;
};

}  // namespace regrow::node
