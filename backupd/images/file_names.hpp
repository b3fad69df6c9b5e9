#pragma once

// backupd's folder holds, for each database, with its id in 16 hexadecimal digits:
//
//   ID.database           its registration: a file header of the kind `control`, whose position is where
//                         the last takeover began, and nothing else
//   ID-NUMBER.manifest    a backup (backupd/images/manifest.hpp)
//   ID-NUMBER.img         pages of one or more of its backups (backupd/images/image.hpp)
//
// Beside these files lie the catalog's LMDB file, and the hint `heat` (backupd/heat/heat_book.hpp). A file
// with any other name is left alone, unless it is a FileStore's draft.

#include <optional>
#include <string>

#include "common/base/ids.hpp"

namespace regrow::backupd {

// Counts up from 1 in each database.
using ImageId = Id<struct ImageTag, std::uint64_t>;

inline constexpr std::string_view kRegistrationSuffix = ".database";
inline constexpr std::string_view kManifestSuffix = ".manifest";
inline constexpr std::string_view kImageSuffix = ".img";

std::string registration_name(DatabaseId database);
std::string manifest_name(DatabaseId database, BackupId backup);
std::string image_name(DatabaseId database, ImageId image);

struct FileName {
  enum class Kind : std::uint8_t { registration, manifest, image };

  Kind kind = Kind::registration;
  DatabaseId database;
  // The backup's or the image's id.
  std::uint64_t number = 0;
};

// Gives nothing, unless one of the functions above makes exactly this name.
std::optional<FileName> parse_file_name(std::string_view name);

}  // namespace regrow::backupd
