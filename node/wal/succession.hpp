#pragma once

// What the archiver's status tells a node about the fate of its own epoch (R11).

#include "common/peers/archive.hpp"

namespace regrow::node {

// The id for a takeover of this archive. Its lower half is random. Its upper half names a *line* of epochs,
// in which each has all the acknowledged commits of those before. So a takeover that may lose commits begins
// a new line, and any other continues the archive's.
std::uint64_t next_takeover_id(const archiver::ArchiveStatus& archive, bool may_lose_commits,
                               std::uint64_t random);

enum class EpochFate : std::uint8_t {
  goes_on,
  continued,  // It has ended, and the database has all its acknowledged commits.
  cut_short,  // It has ended, or a rival has the same number. The database may lack some of its commits.
  fenced,     // The history goes on in another cluster, which has come back from the bucket.
};

// `archive` is of the node's database, and `takeover_id` began the node's epoch.
EpochFate fate_of(Epoch epoch, std::uint64_t takeover_id, const archiver::ArchiveStatus& archive);

// Why a node stops when its epoch has ended, if it cannot become a standby.
Error superseded();
// Why a node stops when its archiver is fenced. It cannot stand by: its daemons will never serve again, and
// its log may have commits that the bucket lacked.
Error cluster_replaced();

}  // namespace regrow::node
