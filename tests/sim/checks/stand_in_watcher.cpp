#include "tests/sim/checks/stand_in_watcher.hpp"

#include <algorithm>

namespace regrow::sim {

void StandInWatcher::on_sent(Lsn lsn, ByteView records) {
  constexpr std::size_t kTellingBytes = 16;
  const ByteView last = records.substr(records.size() - std::min(records.size(), kTellingBytes));
  Batch& batch = batches_.try_emplace(lsn + records.size(), Batch{lsn, Bytes(last)}).first->second;
  batch.begin = std::min(batch.begin, lsn);
}

void StandInWatcher::on_synced(const Inode& file, Lsn archived) {
  for (auto& [end, batch] : batches_) {
    if (end <= end_ || batch.begin > std::max(archived, end_) ||
        file.medium().rfind(batch.last_bytes) == Bytes::npos)
      continue;
    end_ = end;
    batch.was_synced = true;
    journal_.mark(Mark::stood_in);
  }
  batches_.erase(batches_.begin(), batches_.upper_bound(archived));
}

void StandInWatcher::on_removed(const MemoryDisk& disk, std::string_view path, Lsn archived) {
  const std::vector<std::string> files = disk.files_under("/");
  for (const auto& [end, batch] : batches_) {
    const auto holds_batch = [&disk, &bytes = batch.last_bytes](const std::string& file) {
      return file.ends_with(".standin") && disk.find(file)->medium().rfind(bytes) != Bytes::npos;
    };
    if (!batch.was_synced || end <= archived || end > vouched_ || std::ranges::any_of(files, holds_batch))
      continue;
    lost_ = std::max(lost_, end);
    if (end > may_be_lost_) {
      journal_.violate("R15: {} goes with log up to LSN {}, but the archive reaches only {}", path, end.value,
                       archived.value);
    }
  }
}

void StandInWatcher::on_vouched(Lsn held, Lsn archived) {
  if (lost_ > archived || vouched_ > std::max(held, archived)) {
    journal_.violate(
        "R15: backupd has lost log below LSN {}, and the archive reaches only {}, but it is not on probation",
        vouched_.value, archived.value);
  }
  vouched_ = std::max(vouched_, held);
}

}  // namespace regrow::sim
