#pragma once

#include <map>

#include "archiver/runs/run_format.hpp"
#include "common/sim/disk_monitor.hpp"
#include "tests/sim/cluster/journal.hpp"

namespace regrow::sim {

// R7 for runs: one may be removed only if other durable runs have its log, or if a request gave that log up.
// The journal must outlive it.
class RunWatcher {
 public:
  explicit RunWatcher(Journal& journal) : journal_(journal) {}

  // These three are about the archiver: its files, its disk calls that succeed, and what it is sent.
  void on_starting(const std::vector<std::string>& paths);
  void on_done(const DiskCall& call);
  void on_request(const Bytes& message);

 private:
  struct Run {
    archiver::RunInfo info;
    bool is_durable = true;
    bool is_merged = false;
  };

  std::vector<const Run*> runs_within(const archiver::RunInfo& wide) const;
  void on_named(std::string_view path);
  void on_removed(std::string_view path);

  Journal& journal_;
  std::map<std::string, Run, std::less<>> runs_;  // By path, and so in LSN order.
  std::map<DatabaseId, Lsn> given_up_;            // All log below this.
};

}  // namespace regrow::sim
