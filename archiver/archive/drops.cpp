#include "archiver/archive/drops.hpp"

#include <algorithm>

#include "archiver/log/limits.hpp"
#include "archiver/runs/run_registry.hpp"
#include "archiver/tail/control.hpp"
#include "archiver/tail/tail_piece.hpp"

namespace regrow::archiver {
namespace {

constexpr ByteView kDropKeyPrefix = "dropped/";

Bytes key_of(DatabaseId database) {
  Bytes key(kDropKeyPrefix);
  append_fixed(key, database);
  return key;
}

}  // namespace

Result<Drops> Drops::recover(const ArchiveFolder& folder, bool may_write) {
  REGROW_LET(entries, folder.metadata->scan(kDropKeyPrefix));
  Drops drops;
  if (entries.empty()) return drops;
  for (const auto& [key, value] : entries) {
    const auto number = ByteReader(value).fixed<std::uint64_t>();
    drops.numbers_[ByteReader(ByteView(key).substr(kDropKeyPrefix.size())).fixed<DatabaseId>()] = number;
    drops.last_number_ = std::max(drops.last_number_, number);
  }
  if (!may_write) return drops;
  REGROW_LET(controls, folder.store->list(kControlSuffix));
  for (const FileStore::Entry& file : controls) {
    const std::optional<DatabaseId> database = parse_control_name(file.name);
    if (database && drops.numbers_.contains(*database)) REGROW_TRY(purge(folder, *database));
  }
  return drops;
}

Status Drops::add(Metadata& metadata, DatabaseId database) {
  Bytes number;
  append_fixed(number, last_number_ + 1);
  std::vector<Metadata::Change> changes{{key_of(database), number}};
  auto oldest = numbers_.end();
  if (numbers_.size() >= kMaxRememberedDrops) {
    oldest = std::min_element(numbers_.begin(), numbers_.end(),
                              [](const auto& a, const auto& b) { return a.second < b.second; });
    changes.push_back({key_of(oldest->first), std::nullopt});
  }
  REGROW_TRY(metadata.commit(changes));
  if (oldest != numbers_.end()) numbers_.erase(oldest);
  numbers_[database] = ++last_number_;
  return {};
}

Status Drops::check(DatabaseId database) const {
  if (!numbers_.contains(database)) return {};
  return fail(Errc::wrong_identity, "the clone {} was dropped; stop its node, or make a new clone",
              database_name(database));
}

// The control file goes last, since it tells start-up that more may be left.
Status purge(const ArchiveFolder& folder, DatabaseId database) {
  const std::string prefix = database_name(database) + "-";
  REGROW_TRY(remove_pieces(folder, database));
  REGROW_LET(runs, folder.store->list(kRunSuffix));
  for (const FileStore::Entry& file : runs) {
    if (file.name.starts_with(prefix)) REGROW_TRY(folder.store->remove(file.name));
  }
  REGROW_TRY(unregister_runs(*folder.metadata, database));
  for (const std::string& path : {folder.tail_path, folder.path}) {
    REGROW_LET(names, folder.disk.list(path));
    for (const std::string& name : names) {
      if (name.starts_with(prefix)) REGROW_TRY(folder.disk.remove(fmt::format("{}/{}", path, name)));
    }
    REGROW_TRY(folder.disk.sync_folder(path));
  }
  Status removed = folder.store->remove(control_name(database));
  return !removed && removed.error().code == Errc::not_found ? Status() : removed;
}

}  // namespace regrow::archiver
