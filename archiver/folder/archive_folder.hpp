#pragma once

#include <memory>
#include <string>

#include "common/store/store.hpp"

namespace regrow::archiver {

inline constexpr std::string_view kPieceSuffix = ".tail";  // See archiver/bucket/tail_piece.hpp.

// The archiver's folder. All actors share this struct, and the folder stays locked for as long as it lives:
//
//   *.control   archiver/folder/control.hpp
//   *.run       archiver/runs/run_format.hpp
//   runs.lmdb   archiver/runs/run_registry.hpp
//   tail/       archiver/tail/tail_format.hpp
//   leases/     common/failover/lease_file.hpp
//   *.damaged   here and in tail/: files that start-up gave up on, which an operator may delete
//
// With a bucket, the control files and the runs are in the bucket, and common/store/bucket_store.hpp says
// what the folder holds in their place.
//
// The members are safe from any thread. The ports must outlive them.
struct ArchiveFolder {
  std::unique_ptr<FolderLock> lock;
  Disk& disk;
  std::string path;
  std::string tail_path;
  std::shared_ptr<FileStore> store;
  std::shared_ptr<Metadata> metadata;
  std::shared_ptr<BucketStore> bucket;   // Null if the files are in the folder.
  std::shared_ptr<const Cipher> cipher;  // Null if the files are not encrypted.

  static Result<std::shared_ptr<const ArchiveFolder>> open(Ports& ports, const std::string& path,

                                                           const Settings::Store& settings = {});
};

// Renames a file to *.damaged, which the archiver ignores. The file may be missing.
Status set_aside(Disk& disk, const std::string& folder, const std::string& name);

}  // namespace regrow::archiver
