#include "tests/sim/checks/stand_in_watcher.hpp"

#include <algorithm>

namespace regrow::sim {

void StandInWatcher::on_sent(Lsn lsn, ByteView records) {
  constexpr std::size_t kTellingBytes = 16;
  const ByteView last = records.substr(records.size() - std::min(records.size(), kTellingBytes));
  Batch& batch = unsynced_.try_emplace(lsn + records.size(), Batch{lsn, Bytes(last)}).first->second;
  batch.begin = std::min(batch.begin, lsn);
}

void StandInWatcher::on_synced(const Inode& file, Lsn archived) {
  for (const auto& [end, batch] : unsynced_) {
    if (batch.begin > std::max(archived, end_) || file.medium().rfind(batch.last_bytes) == Bytes::npos)
      continue;
    end_ = std::max(end_, end);
    file_ends_[file.path] = end;
    journal_.mark(Mark::stood_in);
  }
  unsynced_.erase(unsynced_.begin(), unsynced_.upper_bound(end_));
}

void StandInWatcher::on_removed(std::string_view path, Lsn archived) {
  const auto found = file_ends_.find(path);
  if (found == file_ends_.end()) return;
  if (found->second > archived) {
    journal_.violate("R15: {} goes with log up to LSN {}, but the archive reaches only {}", path,
                     found->second.value, archived.value);
  }
  file_ends_.erase(found);
}

}  // namespace regrow::sim
