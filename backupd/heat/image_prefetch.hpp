#pragma once

#include "backupd/images/manifest.hpp"

namespace regrow::backupd {

// Has the store download the backup that a comeback is about to restore, in the order in which the node will
// want it: the hottest ranges first. Of a backup that is larger than `room`, it takes only ranges that have
// heat, since the cache would lose the others before their turn. The HeatKeeper owns it.
class ImagePrefetch {
 public:
  ImagePrefetch(std::shared_ptr<const Backup> backup, const HeatSummary& heat, std::uint64_t room);

  // Announces some more ranges. Gives false once there is no more to do. Errors are left for a fetch to find.
  bool step(FileStore& files);

 private:
  std::shared_ptr<const Backup> backup_;
  std::vector<std::uint32_t> ranges_;
  std::size_t next_ = 0;
  std::uint64_t room_;
};

}  // namespace regrow::backupd
