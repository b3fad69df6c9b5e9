#pragma once

#include <memory>
#include <string>

#include "common/store/store.hpp"

namespace regrow::archiver {

// The archiver's folder, locked for as long as this lives:
//
//   *.control   archiver/tail/control.hpp
//   *.run       archiver/runs/run_format.hpp
//   runs.lmdb   archiver/runs/run_registry.hpp
//   tail/       archiver/tail/tail_format.hpp
//   *.damaged   here and in tail/: files that start-up gave up on, which an operator may delete
//
// With a bucket, that has the first two, and common/store/bucket_store.hpp says what is here instead.
//
// Its members are safe from any thread. The ports must outlive it.
struct ArchiveFolder {
  std::unique_ptr<FolderLock> lock;
  Disk& disk;
  std::string path;
  std::string tail_path;
  std::shared_ptr<FileStore> store;
  std::shared_ptr<Metadata> metadata;
  ArchiverMode mode = ArchiverMode::sorted;  // How new log is kept.
  std::shared_ptr<BucketStore> bucket;       // As in Store.
  std::shared_ptr<const Cipher> cipher;

  static Result<std::shared_ptr<const ArchiveFolder>> open(Ports& ports, const std::string& path,
                                                           ArchiverMode mode = ArchiverMode::sorted,
                                                           const Settings::Store& settings = {});
};

// Gives a file a name that the archiver ignores. The file may be missing.
Status set_aside(Disk& disk, const std::string& folder, const std::string& name);

}  // namespace regrow::archiver
