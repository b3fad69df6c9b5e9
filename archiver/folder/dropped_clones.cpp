#include "archiver/folder/dropped_clones.hpp"

#include <algorithm>

#include "archiver/folder/control.hpp"
#include "archiver/folder/garbage.hpp"
#include "archiver/log/limits.hpp"

namespace regrow::archiver {
namespace {

constexpr ByteView kDropKeyPrefix = "dropped/";

Bytes key_of(DatabaseId database) {
  Bytes key(kDropKeyPrefix);
  append_fixed(key, database);
  return key;
}

}  // namespace

Result<DroppedClones> DroppedClones::recover(const ArchiveFolder& folder, bool may_write) {
  REGROW_LET(entries, folder.metadata->scan(kDropKeyPrefix));
  DroppedClones drops;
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

Status DroppedClones::add(Metadata& metadata, DatabaseId database) {
  Bytes number;
  append_fixed(number, last_number_ + 1);
  std::vector<Metadata::Change> changes{{key_of(database), number}};
  const auto oldest =
      numbers_.size() < kMaxRememberedDrops
          ? numbers_.end()
          : std::ranges::min_element(numbers_, {}, [](const auto& drop) { return drop.second; });
  if (oldest != numbers_.end()) changes.push_back({key_of(oldest->first), std::nullopt});
  REGROW_TRY(metadata.commit(changes));
  if (oldest != numbers_.end()) numbers_.erase(oldest);
  numbers_[database] = ++last_number_;
  return {};
}

Status DroppedClones::check(DatabaseId database) const {
  if (!numbers_.contains(database)) return {};
  return fail(Errc::wrong_identity, "the clone {} was dropped; stop its node, or make a new clone",
              database_name(database));
}

}  // namespace regrow::archiver
