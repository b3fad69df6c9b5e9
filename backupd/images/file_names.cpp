#include "backupd/images/file_names.hpp"

#include <fmt/core.h>

#include <charconv>

namespace regrow::backupd {

std::string registration_name(DatabaseId database) {
  return fmt::format("{:016x}{}", database.value, kRegistrationSuffix);
}

std::string manifest_name(DatabaseId database, BackupId backup) {
  return fmt::format("{:016x}-{:08}{}", database.value, backup.value, kManifestSuffix);
}

std::string image_name(DatabaseId database, ImageId image) {
  return fmt::format("{:016x}-{:08}{}", database.value, image.value, kImageSuffix);
}

std::optional<FileName> parse_file_name(std::string_view name) {
  const char* end = name.data() + name.size();
  DatabaseId database;
  const char* separator = std::from_chars(name.data(), end, database.value, 16).ptr;
  std::uint64_t number = 0;
  if (separator != end) std::from_chars(separator + 1, end, number);

  using Kind = FileName::Kind;
  if (name == registration_name(database)) return FileName{Kind::registration, database};
  if (name == manifest_name(database, BackupId{number})) return FileName{Kind::manifest, database, number};
  if (name == image_name(database, ImageId{number})) return FileName{Kind::image, database, number};
  return std::nullopt;
}

}  // namespace regrow::backupd
