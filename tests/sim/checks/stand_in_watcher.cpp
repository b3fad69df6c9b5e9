#include "tests/sim/checks/stand_in_watcher.hpp"

#include <algorithm>
#include <cstring>

namespace regrow::sim {
namespace {

bool has_on_medium(const Inode& file, ByteView bytes) {
  return memmem(file.medium().data(), file.medium().size(), bytes.data(), bytes.size()) != nullptr;
}

}  // namespace

void StandInWatcher::on_sent(Lsn lsn, ByteView records) {
  Batch& batch = batches_[lsn + records.size()];
  if (!batch.was_synced && records.size() > batch.records.size()) batch.records = records;
}

void StandInWatcher::on_synced(const Inode& file, Lsn archived) {
  for (auto& [end, batch] : batches_) {
    const Lsn known = std::max(archived, end_);
    if (end <= known || end - known > batch.records.size()) continue;
    // backupd stores only what it lacked. All of that is looked for, since many batches end alike.
    batch.records.erase(0, batch.records.size() - (end - known));
    if (!has_on_medium(file, batch.records)) continue;
    end_ = end;
    batch.was_synced = true;
    journal_.mark(Mark::stood_in);
  }
  batches_.erase(batches_.begin(), batches_.upper_bound(archived));
}

void StandInWatcher::on_removed(const MemoryDisk& disk, std::string_view path, Lsn archived) {
  const std::vector<std::string> files = disk.files_under("/");
  for (const auto& [end, batch] : batches_) {
    const auto holds_batch = [&disk, &bytes = batch.records](const std::string& file) {
      return file.ends_with(".standin") && has_on_medium(*disk.find(file), bytes);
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

void StandInWatcher::on_standing(Lsn held, bool is_copy, Lsn archived) {
  if (lost_ > archived || vouched_ > std::max(held, archived)) {
    journal_.violate(
        "R15: backupd has lost log below LSN {}, and the archive reaches only {}, but it is not on probation",
        vouched_.value, archived.value);
  }
  if (is_copy) vouched_ = std::max(vouched_, held);
}

}  // namespace regrow::sim
