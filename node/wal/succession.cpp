#include "node/wal/succession.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kLineBits = 0xffffffff00000000;

// The first epoch has the id 0. In any other epoch, 0 means that the archiver has forgotten the id.
bool knows_line(const archiver::ArchiveStatus& archive) {
  return archive.takeover_id != 0 || archive.identity.epoch == Epoch{1};
}

}  // namespace

std::uint64_t next_takeover_id(const archiver::ArchiveStatus& archive, bool may_lose_commits,
                               std::uint64_t random) {
  const std::uint64_t line = may_lose_commits || !knows_line(archive) ? random : archive.takeover_id;
  return (line & kLineBits) | (random & ~kLineBits) | 1;
}

EpochFate fate_of(Epoch epoch, std::uint64_t takeover_id, const archiver::ArchiveStatus& archive) {
  if (archive.identity.epoch > epoch) {
    const bool is_one_line = knows_line(archive) && ((archive.takeover_id ^ takeover_id) & kLineBits) == 0;
    return is_one_line ? EpochFate::continued : EpochFate::cut_short;
  }
  const bool is_rival = archive.identity.epoch == epoch && takeover_id != 0 && archive.takeover_id != 0 &&
                        archive.takeover_id != takeover_id;
  if (is_rival) return EpochFate::cut_short;
  return archive.is_fenced ? EpochFate::fenced : EpochFate::goes_on;
}

Error superseded() {
  return {Errc::wrong_identity,
          "another node has taken over this database, so this one stops. Its log and data file are of no "
          "more use: empty their folders"};
}

Error cluster_replaced() {
  return {
      Errc::wrong_identity,
      "another cluster has taken over this database from its bucket, so this node stops. To take it back, "
      "run `regrow up NEWDIR --from URL`"};
}

}  // namespace regrow::node
