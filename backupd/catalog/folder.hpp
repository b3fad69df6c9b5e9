#pragma once

#include "common/store/store.hpp"

namespace regrow::backupd {

// backupd's folder, which no other process can open while this lasts. The ports must outlive it.
struct Folder {
  std::unique_ptr<FolderLock> lock;
  std::string path;
  std::shared_ptr<FileStore> files;
  std::shared_ptr<Metadata> records;
  std::shared_ptr<BucketStore> bucket;  // Null if the files are here.
  bool is_encrypted = false;
};

inline constexpr std::string_view kCatalogFileName = "catalog.lmdb";

// Creates what is missing, and replaces a damaged catalog with an empty one.
Result<Folder> open_folder(Ports& ports, const std::string& path, const Settings::Store& settings = {});

}  // namespace regrow::backupd
