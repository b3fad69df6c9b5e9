#pragma once

#include "common/io/file_store.hpp"
#include "common/io/ports.hpp"

namespace regrow::backupd {

// backupd's folder, which no other process can open while this lasts. The ports must outlive it.
struct Folder {
  std::unique_ptr<FolderLock> lock;
  std::string path;
  std::shared_ptr<FileStore> files;
  std::shared_ptr<Metadata> records;
};

inline constexpr std::string_view kCatalogFileName = "catalog.lmdb";

// Creates what is missing, and replaces a damaged catalog with an empty one.
Result<Folder> open_folder(Ports& ports, const std::string& path);

}  // namespace regrow::backupd
