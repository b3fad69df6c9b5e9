#pragma once

#include "archiver/lookup/verification.hpp"
#include "common/io/rate.hpp"

namespace regrow::archiver {

// Verifies the runs of all archives in turn, again and again. For one thread. The store must outlive it.
class Scrubber {
 public:
  struct Step {
    VerifyStep verified;  // An error that may pass is left out of `failed`, unless the last pass met one too.
    Duration pause{};     // Before the next step.
    std::optional<DatabaseId> finished;  // Its runs are done with.
    Status outcome;                      // After a failure, the next step tries the same again.
  };

  // `rate` is in bytes a second, and not 0. `rest` is the pause between two passes.
  Scrubber(FileStore& store, std::uint64_t rate, Duration rest = kScrubRest)
      : store_(store), rate_(rate), rest_(rest) {}

  Step step(const ArchiveViews& views);

 private:
  FileStore& store_;
  std::uint64_t rate_;
  Duration rest_;
  DatabaseId database_;
  Bytes cursor_;
  std::set<std::string> unreadable_;  // The names of runs, in this pass and in the last.
  std::set<std::string> unreadable_before_;
};

}  // namespace regrow::archiver
