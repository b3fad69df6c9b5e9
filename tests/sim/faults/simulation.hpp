#pragma once

#include <optional>
#include <string>

#include "tests/sim/cluster/marks.hpp"

namespace regrow::sim {

// This seed and all later ones keep the archive and the backups in a bucket.
inline constexpr std::uint64_t kFirstBucketSeed = 1'000'000;

struct Verdict {
  std::optional<std::string> violation;
  MarkCounts counts{};
  std::uint64_t trace_hash = 0;
};

// One life of a cluster, from its creation through rounds of faults to the last check. The seed decides it
// all. With `verbose`, the faults go to standard error.
Verdict simulate(std::uint64_t seed, bool verbose = false);

}  // namespace regrow::sim
