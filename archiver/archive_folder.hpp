#pragma once

#include <memory>
#include <string>

#include "common/io/file_store.hpp"
#include "common/io/ports.hpp"

namespace regrow::archiver {

// The archiver's folder, locked for as long as this lives:
//
//   *.run       archiver/run_format.hpp
//   runs.lmdb   archiver/run_registry.hpp
//   tail/       archiver/tail_format.hpp
//
// Its members are safe from any thread. The ports must outlive it.
struct ArchiveFolder {
  std::unique_ptr<FolderLock> lock;
  Disk& disk;
  std::string tail_path;
  std::shared_ptr<FileStore> store;
  std::shared_ptr<Metadata> metadata;

  static Result<std::shared_ptr<const ArchiveFolder>> open(Ports& ports, const std::string& path);
};

}  // namespace regrow::archiver
