#pragma once

#include "archiver/verify/verification.hpp"
#include "common/io/rate.hpp"

namespace regrow::archiver {

// Verifies the runs of all archives in turn, again and again, at a set rate. The verifier owns it, on its own
// thread. The store must outlive it.
class Scrubber {
 public:
  struct Step {
    // `failed` leaves out a run whose error may be temporary, unless the previous pass could not read that
    // run either.
    VerifyStep verified;
    Duration pause{};                    // How long to wait before the next step.
    std::optional<DatabaseId> finished;  // The database whose last run this step checked.
    Status outcome;                      // After a failure, the next step tries the same bytes again.
  };

  // `rate` is in bytes a second; at 0, `step` must not be called. `rest` is the pause between two passes.
  Scrubber(FileStore& store, std::uint64_t rate, Duration rest = kScrubRest)
      : store_(store), rate_(rate), rest_(rest) {}

  Step step(const ArchiveViews& views);

 private:
  FileStore& store_;
  std::uint64_t rate_;
  Duration rest_;
  DatabaseId database_;
  Bytes cursor_;
  std::set<std::string> unreadable_;         // The runs that this pass could not read.
  std::set<std::string> unreadable_before_;  // The same for the previous pass.
};

}  // namespace regrow::archiver
